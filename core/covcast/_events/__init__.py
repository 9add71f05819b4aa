"""Events as a stage around any model: past jumps are taken out, and coming ones are added."""

from covcast._events.stage import EventModel

__all__ = ["EventModel"]

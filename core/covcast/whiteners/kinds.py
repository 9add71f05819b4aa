"""A whitener's settings, to and from the plain tables of a spec."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, TypeVar

import numpy as np

from covcast import whiteners
from covcast._engine.registry import KINDS, whitener_class
from covcast._numerics.checks import listing
from covcast.errors import SpecError
from covcast.whiteners.base import Whitener

__all__ = ["KINDS", "build", "from_settings", "settings_of"]
T = TypeVar("T")

# Each of the package's own whiteners registers itself when its module is imported.
for _module in iter_modules(whiteners.__path__):
    import_module(f"{whiteners.__name__}.{_module.name}")


def settings_of(whitener: Whitener) -> dict[str, Any]:
    """Return the kind and every setting, in JSON's types."""
    return {"kind": whitener.kind} | {
        f.name: _plain(getattr(whitener, f.name)) for f in fields(whitener)
    }


def from_settings(settings: Any) -> Whitener:
    """Make the whitener that `settings_of` describes. Settings left out take their defaults."""
    if isinstance(settings, Whitener):
        return settings
    if not isinstance(settings, Mapping):
        raise SpecError(f'A stage is a table such as {{"kind": "sma"}}, not {settings!r}.')
    given = {name: _nested(value) for name, value in settings.items()}
    kind = given.pop("kind", None)
    whitener: Whitener = build(whitener_class(kind), given, f"the {kind} stage")
    return whitener


def build(cls: type[T], given: Any, what: str) -> T:
    """Make a dataclass from a mapping, naming any key that is unknown or missing."""
    if not isinstance(given, Mapping):
        raise SpecError(f"The settings of {what} must be a table, not {given!r}.")
    known = {f.name: f for f in fields(cls)}  # type: ignore[arg-type]
    if unknown := [key for key in given if key not in known]:
        raise SpecError(
            f"There is no setting {listing(unknown)} in {what}; it has {listing(known) or 'none'}."
        )
    needed = [name for name, f in known.items() if f.default is f.default_factory is MISSING]
    if absent := [name for name in needed if name not in given]:
        raise SpecError(f"The setting {listing(absent)} is missing from {what}.")
    return cls(**given)


def _plain(value: Any) -> Any:
    if isinstance(value, Whitener):
        return settings_of(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _nested(value: Any) -> Any:
    """Make the whiteners that a setting holds, such as a chain's stages."""
    if isinstance(value, list | tuple):
        return type(value)(map(_nested, value))
    return from_settings(value) if isinstance(value, Mapping) and "kind" in value else value

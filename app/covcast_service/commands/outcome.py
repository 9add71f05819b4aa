"""What a job has to report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """`version` is the one that a refit made or found."""

    succeeded: bool
    message: str
    version: int | None = None

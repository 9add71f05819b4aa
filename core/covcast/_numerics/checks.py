"""Checks of settings, with messages that name the setting."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from covcast.errors import SpecError


def check_number(
    name: str, value: object, *, positive: bool = False, at_most: float = math.inf
) -> None:
    """Require a finite number that is not negative."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and 0 <= number <= at_most and (number > 0 or not positive)):
        low = "above 0" if positive else "of at least 0"
        high = f" and at most {at_most:g}" if at_most < math.inf else ""
        raise SpecError(f"{name} must be a number {low}{high}, not {value!r}.")


def check_count(name: str, value: object, *, at_least: int = 1) -> None:
    """Require a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise SpecError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of `choices`."""
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise SpecError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def listing(items: Collection[object], most: int = 40) -> str:
    """Join items for a message, cutting a long list short."""
    shown = ", ".join(str(item) for item in list(items)[:most])
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def check_numbers(name: str, values: object) -> None:
    """Require a list, perhaps empty, of positive numbers."""
    if not isinstance(values, list | tuple):
        raise SpecError(f"{name} must be a list of numbers, not {values!r}.")
    for value in values:
        check_number(f"Each of {name}", value, positive=True)

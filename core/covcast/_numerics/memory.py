"""Exponential averages that go on from where an earlier run stopped."""

from typing import Any

import numpy as np

from covcast._numerics.arrays import Array
from covcast._numerics.averages import decay, decayed_sums


class Memory:
    """Reads each recursion's start from `before`, by name, and writes its end into `after`.

    Given N rows, a method returns N + 1: row i sums up everything before row i. So one piece of
    code runs over a whole history, over one new day, or over no rows to read the present.
    """

    def __init__(self, before: dict[str, Any] | None = None) -> None:
        self.before = before or {}
        self.after: dict[str, Any] = {}

    def part(self, name: str) -> "Memory":
        """Return a memory with names of its own, which is saved within this one."""
        part = Memory(self.before.get(name))
        self.after[name] = part.after
        return part

    def sums(self, name: str, values: Array, half_life: float) -> Array:
        """Return sums whose weights halve every `half_life` rows. Gaps count as zeros."""
        missing = np.isnan(values)
        key = f"{name} {half_life:g}"
        sums = _carry(self.before.get(key, 0.0), values, missing, half_life)
        self.after[key] = sums[-1].copy()
        return sums

    def mean(
        self, name: str, values: Array, half_life: float, prior: Array | float, weight: float = 1e-3
    ) -> Array:
        """Return the exponential means of the values that are not NaN.

        `prior` counts as `weight` rows, so it stands in before a series starts and deep in a gap.
        """
        missing = np.isnan(values)
        key = f"{name} {half_life:g}"
        total, count = self.before.get(key, (0.0, np.zeros(values.shape[1:])))
        sums = _carry(total, values, missing, half_life)
        if missing.any():
            counts = _carry(count, np.ones(values.shape), missing, half_life)
        else:
            gamma = decay(half_life)
            kept = gamma ** np.arange(len(sums)).reshape(-1, *(1,) * count.ndim)
            alike = count.min() == count.max()
            counts = kept * (count.max() if alike else count) + (1 - kept) / (1 - gamma)
        self.after[key] = end = np.empty((2, *values.shape[1:]))
        end[0], end[1] = sums[-1], counts[-1]
        sums += weight * prior
        sums /= counts + weight
        return sums


def _carry(start: Array | float, values: Array, missing: Any, half_life: float) -> Array:
    rows = np.empty((len(values) + 1, *values.shape[1:]))
    rows[0], rows[1:] = start, values
    if missing.any():
        rows[1:][missing] = 0.0
    if len(rows) > 2:
        return decayed_sums(rows, half_life, overwrite=True)
    rows[1:] += decay(half_life) * rows[0]
    return rows

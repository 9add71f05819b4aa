"""Which series can be forecast at each origin, and why the others cannot."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covcast._numerics.arrays import Array, Mask
from covcast._numerics.checks import listing

# A series joins with this many returns, and leaves after more than this many sessions without one.
WARM_UP, LONGEST_HALT = 30, 15
# Zero returns past this many in a row are a stale price, and count as gaps.
_REAL_ZEROS, _ZEROS_TO_REPORT = 4, 20
_ZERO = 1e-13
_UNFORECAST_ROWS = 10
# When most series stop within this many rows of the end, they are late rather than delisted.
_LATEST = 63


class Universe:
    """Row i of each (N + 1, n) table tells what was known before return i."""

    def __init__(self, returns: pd.DataFrame) -> None:
        self._dates, self.series = pd.DatetimeIndex(returns.index), list(returns.columns)
        given = returns.to_numpy()
        zero = np.abs(given) < _ZERO
        zeros = np.cumsum(zero, axis=0, dtype=np.int32)
        self._run = zeros - np.maximum.accumulate(zeros * (np.abs(given) >= _ZERO), axis=0)
        # Zeros before a series' first move are padding.
        stale = zero & ((self._run > _REAL_ZEROS) | ((self._run == zeros) & (zeros > 1)))
        self.y: Array = np.where(stale, np.nan, given)

        seen, row = ~np.isnan(self.y), np.arange(1, len(given) + 1, dtype=np.int32)[:, None]
        self._count = _from_nothing(np.cumsum(seen, axis=0, dtype=np.int32))
        self._age = _from_nothing(row - np.maximum.accumulate(row * seen, axis=0))
        high, low = np.fmax.accumulate(given, axis=0), np.fmin.accumulate(given, axis=0)
        self._varied = _from_nothing(high - low > 1e-9 * np.abs(high) + _ZERO)
        self._any = _from_nothing(~np.isnan(high))

    @cached_property
    def eligible(self) -> Mask:
        marks: Mask = (self._count >= WARM_UP) & (self._age <= LONGEST_HALT) & self._varied
        return marks

    def newcomers(self, columns: list[int], start: int) -> Mask | None:
        """Mark the first returns of the series that start after row `start`."""
        count = self._count[start:-1, columns] - self._count[start, columns]
        marks = np.zeros((len(self.y), len(columns)), dtype=bool)
        marks[start:] = count < np.minimum(np.arange(len(count)), _UNFORECAST_ROWS)[:, None]
        return marks if marks.any() else None

    def reason(self, row: int, j: int) -> str:
        """Say why series j is not eligible at that origin."""
        if not self._any[row, j]:
            return "it has no returns"
        if not self._varied[row, j] and row > 1:
            return "its returns are constant"
        if self._age[row, j] > LONGEST_HALT:
            if (run := self._run[row - 1, j]) > LONGEST_HALT:
                return f"its price is stale: its last {run} returns are zero"
            return f"it has had no return since {self._last_seen(row, j)}"
        return f"it has {self._count[row, j]} of the {WARM_UP} returns that it needs to join"

    def warnings(self, row: int, served: Mask) -> list[str]:
        """Name the series whose data at that origin deserves a look."""
        notes, names = [], np.array(self.series, dtype=object)
        if (constant := self._any[row] & ~self._varied[row] & (self._count[row] > 0)).any():
            notes.append(f"The returns of {listing(names[constant])} are constant.")
        if len(stale := np.flatnonzero((self._first_stale < row) & ~constant)):
            runs = [
                f"{names[j]} ({self._run[:row, j].max()} to "
                f"{self._dates[int(self._run[:row, j].argmax())].date()})"
                for j in stale
            ]
            notes.append(f"Runs of zero returns are treated as stale prices: {listing(runs)}.")
        if len(halted := np.flatnonzero(served & (self._age[row] > 0))):
            last = [f"{names[j]} ({self._last_seen(row, j)})" for j in halted.tolist()]
            notes.append(f"The last return is older than the others' for {listing(last)}.")
        return notes

    @cached_property
    def _first_stale(self) -> Array:
        long = self._run >= _ZEROS_TO_REPORT
        return np.where(long.any(axis=0), long.argmax(axis=0), np.inf)

    def _last_seen(self, row: int, j: int) -> object:
        return self._dates[max(row - 1 - int(self._age[row, j]), 0)].date()


def rows_in_common(returns: pd.DataFrame) -> int:
    """Return the number of rows up to the last that half of the live series have reached."""
    seen = returns.notna().to_numpy()
    ends = np.where(seen.any(axis=0), len(seen) - seen[::-1].argmax(axis=0), 0)
    live = np.sort(ends[(ends >= ends.max() - _LATEST) & (ends > 0)])
    return int(live[len(live) // 2]) if len(live) else len(seen)


def _from_nothing(table: NDArray[Any]) -> NDArray[Any]:
    return np.vstack([np.zeros_like(table[:1]), table])

"""A path is a fitted whitener laid over one history: z_t = L_t'y_t - nu_t for each row t.

Paths give their matrices a block of rows at a time, so nothing needs all N of them at once.
Row N, one past the last outcome, is the forecast. Paths read its features only when asked for it,
so a scenario can change them and ask again without filtering the history anew.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from covcast._arrays import Array, blocks
from covcast._matrices import apply_transposed, covariances_of, diagonals, gate
from covcast.whiteners.history import History


class Path(ABC):
    """Defined for rows `start` to N."""

    triangular = True

    def __init__(self, history: History, start: int | None = None) -> None:
        self.history = history
        self.start = history.start if start is None else start

    @abstractmethod
    def factors(self, rows: slice) -> Array:
        """Return L as (rows, n, n)."""

    def shifts(self, rows: slice) -> Array | None:
        """Return nu as (rows, n), or None if the mean is zero."""
        return None

    def scales(self, rows: slice) -> Array | None:
        """Return the diagonal of L if that is all there is to the path."""
        return None

    def transform(self, rows: slice) -> tuple[Array, Array]:
        """Return z and log det L. Paths override this where they can avoid forming L."""
        factors = self.factors(rows)
        z = apply_transposed(factors, self.history.y[rows])
        shifts = self.shifts(rows)
        return z if shifts is None else z - shifts, np.log(diagonals(factors)).sum(axis=1)

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """z (N, n) and log det L (N,), NaN before `start`."""
        y = self.history.y
        z, log_det = np.full(y.shape, np.nan), np.full(len(y), np.nan)
        for rows in blocks(slice(self.start, len(y)), self.history.n):
            z[rows], log_det[rows] = self.transform(rows)
        return z, log_det

    def residuals(self) -> History:
        """Return the daily stream that the next stage of a chain sees."""
        return replace(self.history, y=self.whitened[0], start=self.start)

    def in_order(self) -> "Path":
        """Return the same forecasts with L lower triangular in the order of the series."""
        return self if self.triangular else FusedPath(self.history, [self])

    def covariances(self, rows: slice) -> Array:
        """Return the forecasts, which have passed the gate."""
        factors = (self if self.triangular else FusedPath(self.history, [self])).factors(rows)
        return gate(covariances_of(factors), self.history.series, self.namer(rows))

    def means(self, rows: slice) -> Array | None:
        shifts = self.shifts(rows)
        if shifts is None:
            return None
        means: Array = np.linalg.solve(self.factors(rows).mT, shifts[:, :, None])[:, :, 0]
        return means

    def namer(self, rows: slice) -> Callable[[int], str]:
        """Return a function that names a block's matrices in errors."""
        return lambda i: f"for {self.history.name_row(rows.start + i)}"


class DiagonalPath(Path):
    """L_t = diag(scales_t)."""

    @abstractmethod
    def scales(self, rows: slice) -> Array: ...

    def factors(self, rows: slice) -> Array:
        return self.scales(rows)[:, :, None] * np.eye(self.history.n)

    def transform(self, rows: slice) -> tuple[Array, Array]:
        scale = self.scales(rows)
        return self.history.y[rows] * scale, np.log(scale).sum(axis=1)


class ChainPath(Path):
    """L = L_1 L_2 ... L_K, where each stage lies over the residuals of the one before."""

    def __init__(self, stages: Sequence[Path]) -> None:
        super().__init__(stages[0].history, stages[-1].start)
        self._stages = stages
        self.triangular = all(stage.triangular for stage in stages)

    def factors(self, rows: slice) -> Array:
        product: Array | None = None
        leading = np.ones((rows.stop - rows.start, self.history.n))
        for stage in self._stages:
            if (scale := stage.scales(rows)) is None:
                product = stage.factors(rows) if product is None else product @ stage.factors(rows)
            elif product is None:
                leading = leading * scale
            else:
                product = product * scale[:, None, :]
        return leading[:, :, None] * (np.eye(self.history.n) if product is None else product)

    def shifts(self, rows: slice) -> Array | None:
        total = None
        for stage in self._stages:
            if total is not None:
                total = apply_transposed(stage.factors(rows), total)
            if (own := stage.shifts(rows)) is not None:
                total = own if total is None else total + own
        return total

    def scales(self, rows: slice) -> Array | None:
        product = np.ones((rows.stop - rows.start, self.history.n))
        for stage in self._stages:
            if (scale := stage.scales(rows)) is None:
                return None
            product = product * scale
        return product

    def residuals(self) -> History:
        return self._stages[-1].residuals()

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        log_det = np.sum([stage.whitened[1] for stage in self._stages], axis=0)
        return self._stages[-1].whitened[0], log_det


class FusedPath(Path):
    """The mean of several paths' precisions, with their means weighted by precision."""

    def __init__(self, history: History, members: Sequence[Path]) -> None:
        super().__init__(history, max(member.start for member in members))
        self._members = members

    def factors(self, rows: slice) -> Array:
        # A QR factorisation gives the Cholesky factor of sum L L' without squaring its condition.
        stacked = np.concatenate([member.factors(rows).mT for member in self._members], axis=1)
        upper = np.linalg.qr(stacked / np.sqrt(len(self._members)), mode="r")
        factors: Array = upper.mT * np.sign(diagonals(upper))[:, None, :]
        return factors

    def shifts(self, rows: slice) -> Array | None:
        pulls = [
            member.factors(rows) @ shifts[:, :, None]
            for member in self._members
            if (shifts := member.shifts(rows)) is not None
        ]
        if not pulls:
            return None
        mean_pull = np.sum(pulls, axis=0) / len(self._members)
        fused: Array = np.linalg.solve(self.factors(rows), mean_pull)[:, :, 0]
        return fused

"""A path is a fitted whitener laid over one history: z_t = L_t'y_t - nu_t for each row t.

Paths give their matrices a block of rows at a time, so nothing needs all N of them at once.
Row N, one past the last outcome, is the forecast.

A row with gaps is whitened by the marginal covariance of its observed part; the gaps stay NaN.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from covcast._engine.history import History
from covcast._numerics.arrays import Array, Mask, blocks
from covcast._numerics.covariances import Covariance, Dense
from covcast._numerics.gaps import set_apart
from covcast._numerics.matrices import (
    apply_transposed,
    covariances_of,
    diagonals,
    factors_of,
    gate,
    whiten_by,
)

# Marks the series to leave out of each row of a block, in the order of the history that is given.
Absent = Callable[[History], Mask]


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

    def marginal(self, rows: slice, absent: Absent) -> Array:
        """Return L for the series that are present, and the identity for the others."""
        factors, missing = self.factors(rows), absent(self.history)
        if not (gappy := missing.any(axis=1)).any():
            return factors
        inverse = np.linalg.inv(factors[gappy])
        factors = factors.copy()
        factors[gappy] = factors_of(
            set_apart(inverse.mT @ inverse, missing[gappy]),
            self.history.series,
            lambda i: self.namer(rows)(int(np.flatnonzero(gappy)[i])),
        )
        return factors

    def transform(self, rows: slice) -> tuple[Array, Array]:
        """Return z and the diagonal of L. Paths override this where they can avoid forming L."""
        y, means = self.history.scored[rows], self.means(rows)
        missing = np.isnan(y)
        factors = self.marginal(rows, lambda _: missing)
        z = apply_transposed(factors, np.where(missing, 0.0, y if means is None else y - means))
        return z, diagonals(factors)

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """z and the diagonal of L, both (N, n). They are NaN and 1 in gaps and before `start`."""
        y = self.history.scored
        z, pivots = np.full(y.shape, np.nan), np.ones(y.shape)
        for rows in self._blocks(slice(self.start, len(y))):
            z[rows], pivots[rows] = self.transform(rows)
        missing = np.isnan(y)
        z[missing], pivots[missing] = np.nan, 1.0
        return z, pivots

    @cached_property
    def residuals(self) -> History:
        """The daily stream that the next stage of a chain sees."""
        return self.history.with_outcomes(self.whitened[0], self.start)

    def in_order(self) -> "Path":
        """Return the same forecasts with L lower triangular in the order of the series."""
        return self if self.triangular else FusedPath(self.history, [self])

    def covariances(self, rows: slice) -> Array:
        """Return the forecasts, which have passed the gate."""
        factors = (self if self.triangular else FusedPath(self.history, [self])).factors(rows)
        return gate(covariances_of(factors), self.history.series, self.namer(rows))

    def forms(self, rows: slice) -> Iterable[Covariance]:
        """Return the forecasts one by one, each in its most compact form."""
        return (Dense(m) for part in blocks(rows, self.history.n) for m in self.covariances(part))

    def means(self, rows: slice) -> Array | None:
        shifts = self.shifts(rows)
        if shifts is None:
            return None
        means: Array = np.linalg.solve(self.factors(rows).mT, shifts[:, :, None])[:, :, 0]
        return means

    def namer(self, rows: slice) -> Callable[[int], str]:
        """Return a function that names a block's matrices in errors."""
        return lambda i: f"for {self.history.name_row(rows.start + i)}"

    def _blocks(self, rows: slice) -> list[slice]:
        return list(blocks(rows, self.history.n))


class DiagonalPath(Path):
    """L_t = diag(scales_t)."""

    @abstractmethod
    def scales(self, rows: slice) -> Array: ...

    def factors(self, rows: slice) -> Array:
        return self.scales(rows)[:, :, None] * np.eye(self.history.n)

    def marginal(self, rows: slice, absent: Absent) -> Array:
        scales = np.where(absent(self.history), 1.0, self.scales(rows))
        return scales[:, :, None] * np.eye(self.history.n)

    def transform(self, rows: slice) -> tuple[Array, Array]:
        scale = self.scales(rows)
        return self.history.scored[rows] * scale, scale

    def _blocks(self, rows: slice) -> list[slice]:
        return [rows]


class CovariancePath(Path):
    """A path that is defined by its covariances."""

    @staticmethod
    def of(history: History, estimates: Callable[[slice], Array], warm_up: int = 0) -> "Path":
        """Return the path whose covariances, for a block of rows, are `estimates(rows)`.

        They are (rows, n, n), or (n, n) if they are all the same. The first `warm_up` rows of the
        history get no forecast.
        """
        return _FunctionPath(history, history.start + warm_up, estimates)

    @abstractmethod
    def estimates(self, rows: slice) -> Array:
        """Return the covariances as (rows, n, n), unchecked."""

    def factors(self, rows: slice) -> Array:
        return factors_of(self.estimates(rows), self.history.series, self.namer(rows))

    def marginal(self, rows: slice, absent: Absent) -> Array:
        apart = set_apart(self.estimates(rows), absent(self.history))
        return factors_of(apart, self.history.series, self.namer(rows))

    def transform(self, rows: slice) -> tuple[Array, Array]:
        y, estimates = self.history.scored[rows], self.estimates(rows)
        if (missing := np.isnan(y)).any():
            y, estimates = np.where(missing, 0.0, y), set_apart(estimates, missing)
        return whiten_by(estimates, y, self.history.series, self.namer(rows))


class _FunctionPath(CovariancePath):
    def __init__(self, history: History, start: int, estimates: Callable[[slice], Array]) -> None:
        super().__init__(history, start)
        self._estimates = estimates

    def estimates(self, rows: slice) -> Array:
        n = self.history.n
        return np.broadcast_to(self._estimates(rows), (rows.stop - rows.start, n, n))


class ChainPath(Path):
    """L = L_1 L_2 ... L_K, where each stage lies over the residuals of the one before."""

    def __init__(self, stages: Sequence[Path]) -> None:
        super().__init__(stages[0].history, stages[-1].start)
        self.stages = stages
        self.triangular = all(stage.triangular for stage in stages)

    def factors(self, rows: slice) -> Array:
        return self._product(rows, lambda stage: stage.factors(rows))

    def marginal(self, rows: slice, absent: Absent) -> Array:
        return self._product(rows, lambda stage: stage.marginal(rows, absent), absent)

    def shifts(self, rows: slice) -> Array | None:
        total = None
        for stage in self.stages:
            if total is not None:
                total = apply_transposed(stage.factors(rows), total)
            if (own := stage.shifts(rows)) is not None:
                total = own if total is None else total + own
        return total

    def scales(self, rows: slice) -> Array | None:
        product = np.ones((rows.stop - rows.start, self.history.n))
        for stage in self.stages:
            if (scale := stage.scales(rows)) is None:
                return None
            product = product * scale
        return product

    def transform(self, rows: slice) -> tuple[Array, Array]:
        return self.whitened[0][rows], self.whitened[1][rows]

    @cached_property
    def residuals(self) -> History:
        return self.stages[-1].residuals

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        pivots = np.prod([stage.whitened[1] for stage in self.stages], axis=0)
        return self.stages[-1].whitened[0], pivots

    def _product(
        self, rows: slice, matrices: Callable[[Path], Array], absent: Absent | None = None
    ) -> Array:
        product: Array | None = None
        leading = np.ones((rows.stop - rows.start, self.history.n))
        for stage in self.stages:
            if (scale := stage.scales(rows)) is None:
                product = matrices(stage) if product is None else product @ matrices(stage)
                continue
            if absent is not None:
                scale = np.where(absent(stage.history), 1.0, scale)
            if product is None:
                leading = leading * scale
            else:
                product = product * scale[:, None, :]
        return leading[:, :, None] * (np.eye(self.history.n) if product is None else product)


class FusedPath(Path):
    """The mean of several paths' precisions, with their means weighted by precision."""

    def __init__(self, history: History, members: Sequence[Path]) -> None:
        super().__init__(history, max(member.start for member in members))
        self.members = members

    def factors(self, rows: slice) -> Array:
        # A QR factorisation gives the Cholesky factor of sum L L' without squaring its condition.
        stacked = np.concatenate([member.factors(rows).mT for member in self.members], axis=1)
        upper = np.asarray(np.linalg.qr(stacked / np.sqrt(len(self.members)), mode="r"))
        factors: Array = upper.mT * np.sign(diagonals(upper))[:, None, :]
        return factors

    def shifts(self, rows: slice) -> Array | None:
        pulls = [
            member.factors(rows) @ shifts[:, :, None]
            for member in self.members
            if (shifts := member.shifts(rows)) is not None
        ]
        if not pulls:
            return None
        mean_pull = np.sum(pulls, axis=0) / len(self.members)
        fused: Array = np.linalg.solve(self.factors(rows), mean_pull)[:, :, 0]
        return fused

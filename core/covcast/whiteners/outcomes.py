"""What a whitener is fitted to: for each origin, the moments of its next H outcomes.

In a chain, all H outcomes of an origin are whitened by the earlier stages' matrix *for that
origin*. Only their first and second moments matter, so they are never replicated.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covcast._arrays import Array, Mask, blocks
from covcast._averages import window_outer, window_sums
from covcast._matrices import apply_transposed, diagonals, outer
from covcast.errors import DataError
from covcast.solvers.gram import packed_gram, pairs
from covcast.whiteners.history import History
from covcast.whiteners.paths import ChainPath, Path


@dataclass(frozen=True)
class Outcomes:
    """`row_weights` (N,) weights each origin. `earlier` holds the chain's stages so far."""

    raw: History
    horizon: int
    row_weights: Array
    earlier: tuple[Path, ...] = ()

    def after(self, path: Path) -> "Outcomes":
        """Return what the stage after `path` is fitted to."""
        return replace(self, earlier=(*self.earlier, path))

    def since(self, start: int) -> "Outcomes":
        """Keep the origins from `start` on."""
        return replace(self, raw=replace(self.raw, start=max(start, self.start)))

    @cached_property
    def history(self) -> History:
        """The unreplicated daily stream, which is what moving averages run over."""
        return self.earlier[-1].residuals() if self.earlier else self.raw

    @property
    def start(self) -> int:
        return max(self.raw.start, self.earlier[-1].start) if self.earlier else self.raw.start

    @cached_property
    def origins(self) -> slice:
        """The rows past the warm-up whose H outcomes all lie in the history."""
        rows = len(self.raw.y)
        if rows - self.start < self.horizon:
            raise DataError(
                f"Horizon {self.horizon} needs at least {self.start + self.horizon} rows "
                f"({self.start} of them to warm up), and there are {rows}."
            )
        return slice(self.start, rows - self.horizon + 1)

    @cached_property
    def weights(self) -> Array:
        """The origins' weights, which sum to one."""
        weights = self.row_weights[self.origins]
        if not (total := weights.sum()) > 0:
            raise DataError("Every row that could be fitted has a weight of zero.")
        normalised: Array = weights / total
        return normalised

    @property
    def x(self) -> Array:
        return self.raw.x[self.origins]

    @property
    def varying(self) -> Mask:
        """Mark the features that vary. A constant one could only repeat the intercept."""
        x = self.x if self.weights.all() else self.x[self.weights > 0]
        marks: Mask = x.max(axis=0) > x.min(axis=0)
        return marks

    def means(self, rows: slice) -> Array:
        """Return the mean outcome of each origin, as (rows, n)."""
        if self.horizon == 1:
            return self.history.y[rows]
        means = self._window_mean(self._reached(rows))
        if not self.earlier:
            return means
        chain = ChainPath(self.earlier)
        shifts = chain.shifts(rows)
        return apply_transposed(chain.factors(rows), means) - (0.0 if shifts is None else shifts)

    def second_moments(self, rows: slice) -> Array:
        """Return the mean outer product of each origin's outcomes, as (rows, n, n)."""
        if self.horizon == 1:
            return outer(self.history.y[rows])
        moments = self._window_outer(rows)
        if not self.earlier:
            return moments
        chain = ChainPath(self.earlier)
        if (scale := chain.scales(rows)) is not None:
            return moments * outer(scale)
        factors = chain.factors(rows)
        moments = factors.mT @ moments @ factors
        if (shifts := chain.shifts(rows)) is not None:
            means = self.means(rows)
            moments += outer(means) - outer(means + shifts)
        return moments

    def squares(self) -> Array:
        """Return the mean squared outcomes of all origins, as (T, n)."""
        rows = self.origins
        if self.horizon == 1:
            return self.history.y[rows] ** 2
        scale = ChainPath(self.earlier).scales(rows) if self.earlier else 1.0
        if scale is not None:
            return self._window_mean(self._reached(rows) ** 2) * scale**2
        parts = [diagonals(self.second_moments(part)).copy() for part in blocks(rows, self.raw.n)]
        return np.concatenate(parts)

    def gram(self, products: Array, constant: bool = False) -> Array:
        """Return sum_t (second moment) (x) products[:, t], packed as `solvers.gram` describes.

        With `constant`, the outcomes carry a last series that is always one.
        """
        rows, n = self.origins, self.raw.n
        if self.horizon == 1 or not self.earlier:
            y = self.history.y[self.start :]
            y = np.column_stack([y, np.ones(len(y))]) if constant else y
            return packed_gram(y, self._spread(products))
        gram = np.zeros((pairs(n + constant), len(products)))
        lower = np.tril_indices(n)
        for part in blocks(rows, n):
            weights = products[:, part.start - rows.start : part.stop - rows.start].T
            gram[: pairs(n)] += self.second_moments(part)[:, *lower].T @ weights
            if constant:
                gram[pairs(n) : -1] += self.means(part).T @ weights
                gram[-1] += weights.sum(axis=0)
        return gram

    def _reached(self, rows: slice) -> Array:
        return self.raw.y[rows.start : rows.stop + self.horizon - 1]

    def _window_mean(self, values: Array) -> Array:
        return window_sums(values, self.horizon) / self.horizon

    def _window_outer(self, rows: slice) -> Array:
        return window_outer(self._reached(rows), self.horizon) / self.horizon

    def _spread(self, products: Array) -> Array:
        """Give each outcome the mean of the products of the origins that reach it."""
        if self.horizon == 1:
            return products
        count, horizon = products.shape[1], self.horizon
        totals = np.empty((len(products), count + horizon - 1))
        np.cumsum(products, axis=1, out=totals[:, :count])
        totals[:, count:] = totals[:, count - 1 : count]
        totals[:, horizon:] -= totals[:, :-horizon].copy()
        totals /= horizon
        return totals

"""The result of `Whitener.whiten`."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from covcast._engine.paths import Path
from covcast._numerics.arrays import Array, Indices, blocks, require_memory


class Whitened:
    """Whitened outcomes and their forecasts, for the T rows past the warm-up.

    rows: (T,) positions in y.
    z: (T, n), equal to cholesky' (y - mean).
    cholesky: (T, n, n), the lower triangular L whose L L' is the inverse covariance.
    covariance: (T, n, n).
    mean: (T, n), or None if the model has no mean.

    The matrices are computed when first asked for.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._rows = slice(path.start, len(path.history.y))
        self.rows: Indices = np.arange(self._rows.start, self._rows.stop)
        self.z: Array = path.whitened[0][self._rows]

    @cached_property
    def cholesky(self) -> Array:
        return self._collect(self._path.factors)

    @cached_property
    def covariance(self) -> Array:
        return self._collect(self._path.covariances)

    @cached_property
    def mean(self) -> Array | None:
        parts = [self._path.means(rows) for rows in blocks(self._rows, self._path.history.n)]
        known = [part for part in parts if part is not None]
        return np.concatenate(known) if known else None

    def _collect(self, matrices: Callable[[slice], Array]) -> Array:
        count, n = self.z.shape
        require_memory(
            count * n * n,
            f"Holding {count:,} matrices of {n:,} series",
            "Use score() or predict(), or whiten fewer rows.",
        )
        result = np.empty((count, n, n))
        for rows in blocks(self._rows, n):
            result[rows.start - self._rows.start : rows.stop - self._rows.start] = matrices(rows)
        return result

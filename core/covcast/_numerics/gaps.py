"""Missing outcomes. A gap is never a zero: it is replaced by what the rest of its row implies."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from covcast._numerics.arrays import Array, Mask, blocks
from covcast._numerics.matrices import correlation_of, diagonals, outer

_SMALLEST_EIGENVALUE = 1e-4


def reference_covariance(y: Array) -> Array:
    """Return a positive definite second moment of y (T, n), from each pair's common rows.

    Pairs with few rows in common lean on a one-factor model.
    """
    n, seen = y.shape[1], ~np.isnan(y)
    values, marks = np.where(seen, y, 0.0), seen.astype(float)
    overlap, squares = marks.T @ marks, np.square(values).T @ marks
    spread = np.sqrt(squares)
    pairwise = values.T @ values / np.maximum(spread * spread.T, 1e-300)
    np.fill_diagonal(pairwise, 1.0)

    eigenvalues, vectors = np.linalg.eigh(pairwise)
    loadings = vectors[:, -1] * np.sqrt(max(eigenvalues[-1] - 1, 0) * n / max(n - 1, 1))
    trust = overlap / (overlap + n)
    blend = trust * pairwise + (1 - trust) * outer(np.clip(loadings, -0.95, 0.95))
    np.fill_diagonal(blend, 1.0)
    eigenvalues, vectors = np.linalg.eigh(blend)
    # Pairs that contradict each other show how noisy the small eigenvalues are.
    floor = max(_SMALLEST_EIGENVALUE, -eigenvalues[0])
    correlation = correlation_of(vectors * np.maximum(eigenvalues, floor) @ vectors.T)
    variances = np.diagonal(squares) / np.maximum(np.diagonal(overlap), 1)
    return correlation * outer(np.sqrt(np.where(variances > 0, variances, 1.0)))


class Completion:
    """E[y y' | the observed part] for each row of y (T, n), under a reference covariance.

    That is `filled` filled' plus the covariance of the gaps, which `uncertainty` holds as sparse
    rows of n * n entries. It is scaled to the size of the observed part.
    """

    def __init__(self, y: Array, reference: Array) -> None:
        self.missing: Mask = np.isnan(y)
        self.needed = bool(self.missing.any())
        self._y, self._reference = y, reference

    @property
    def filled(self) -> Array:
        return self._completed[0] if self.needed else self._y

    @property
    def uncertainty(self) -> csr_array:
        return self._completed[1]

    def outer(self, rows: slice) -> Array:
        """Return the expected outer products, as (rows, n, n)."""
        products = outer(self.filled[rows])
        if self.missing[rows].any():
            products += self.uncertainty[rows].toarray().reshape(products.shape)
        return products

    def weighted_sum(self, rows: slice, weights: Array) -> Array:
        """Return the weighted sum of the expected outer products."""
        y = self.filled[rows]
        total: Array = (y.T * weights) @ y
        if self.missing[rows].any():
            total += (weights @ self.uncertainty[rows]).reshape(total.shape)
        return total

    @cached_property
    def _completed(self) -> tuple[Array, csr_array]:
        count, n = self._y.shape
        scale = np.sqrt(np.diagonal(self._reference))
        precision = np.linalg.inv(correlation_of(self._reference))
        u, gaps = np.where(self.missing, 0.0, self._y / scale), self.missing.sum(axis=1)
        starts = np.r_[0, np.cumsum(gaps**2)]
        entries, columns = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.int64)
        for k in np.unique(gaps[gaps > 0]):
            alike = np.flatnonzero(gaps == k)
            for part in blocks(slice(0, len(alike)), k):
                rows = alike[part]
                absent = np.nonzero(self.missing[rows])[1].reshape(-1, k)
                spread = np.linalg.inv(precision[absent[:, :, None], absent[:, None, :]])
                pull = np.take_along_axis(u[rows] @ precision, absent, axis=1)
                u[rows[:, None], absent] = -(spread @ pull[:, :, None])[:, :, 0]
                size = ((u[rows] @ precision * u[rows]).sum(axis=1) + 1) / (n - k + 1)
                places = (starts[rows, None] + np.arange(k * k)).reshape(-1, k, k)
                entries[places] = spread * outer(scale[absent]) * size[:, None, None]
                columns[places] = absent[:, :, None] * n + absent[:, None, :]
        filled = np.where(self.missing, u * scale, self._y)
        return filled, csr_array((entries, columns, starts), shape=(count, n * n))


def with_variances(covariances: Array, squares: Array, counts: Array) -> Array:
    """Rescale so that each variance is squares / counts, where a series has rows of its own."""
    current = diagonals(covariances)
    own = (counts > 1e-9) & (squares > 0)
    wanted = np.where(own, squares / np.where(own, counts, 1.0), current)
    return covariances * outer(np.sqrt(wanted / np.where(current > 0, current, 1.0)))


def set_apart(covariances: Array, missing: Mask) -> Array:
    """Give the missing series unit variance and no correlation, leaving the others' marginal."""
    apart: Array = np.where(missing[:, :, None] | missing[:, None, :], 0.0, covariances)
    diagonals(apart)[missing] = 1.0
    return apart

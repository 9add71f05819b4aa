"""The penalties that are not smooth, on coefficients (p + 1, n, n), and their proximal maps."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from covcast._numerics.arrays import Array, Mask


class Norm(Protocol):
    def value(self, coef: Array) -> float: ...

    def prox(self, coef: Array, step: float) -> Array:
        """Minimise step * value(c) + ||c - coef||^2 / 2."""

    def zeros(self, shrunk: Array) -> Mask:
        """Mark the entries that `prox` has set to zero, in a shape that broadcasts."""


@dataclass(frozen=True)
class GroupNorms:
    """A weighted sum of Euclidean norms, taken over `axes`; groups of weight 0 are free."""

    weights: Array
    axes: tuple[int, ...]

    @classmethod
    def by_feature(cls, weight: float, q: int) -> "GroupNorms":
        return cls(weight * (np.arange(q) > 0)[:, None, None].astype(float), (1, 2))

    @classmethod
    def by_off_diagonal_entry(cls, weight: float, n: int) -> "GroupNorms":
        return cls(weight * np.tri(n, k=-1)[None], (0,))

    def value(self, coef: Array) -> float:
        return float((self.weights * self._norms(coef)).sum())

    def prox(self, coef: Array, step: float) -> Array:
        norms = self._norms(coef)
        kept = np.maximum(norms - step * self.weights, 0.0)
        shrunk: Array = coef * (kept / np.where(norms > 0, norms, 1.0))
        return shrunk

    def zeros(self, shrunk: Array) -> Mask:
        return np.asarray((self._norms(shrunk) == 0) & (self.weights > 0))

    def _norms(self, coef: Array) -> Array:
        norms: Array = np.sqrt(np.square(coef).sum(axis=self.axes, keepdims=True))
        return norms


@dataclass(frozen=True)
class NuclearNorm:
    """The sum of the singular values of the slopes, one row for each feature."""

    weight: float

    def value(self, coef: Array) -> float:
        slopes = coef[1:].reshape(len(coef) - 1, -1)
        return self.weight * float(np.linalg.svd(slopes, compute_uv=False).sum())

    def prox(self, coef: Array, step: float) -> Array:
        slopes = coef[1:].reshape(len(coef) - 1, -1)
        left, values, _ = np.linalg.svd(slopes, full_matrices=False)
        kept = values > step * self.weight
        left, share = left[:, kept], 1 - step * self.weight / values[kept]
        # Mixing the features' rows keeps structural zeros (the upper triangle, a band) exact.
        shrunk = coef.copy()
        shrunk[1:] = ((left * share) @ (left.T @ slopes)).reshape(coef[1:].shape)
        return shrunk

    def zeros(self, shrunk: Array) -> Mask:
        return np.zeros(shrunk.shape, dtype=bool)

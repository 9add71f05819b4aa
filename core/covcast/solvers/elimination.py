"""Eliminates the coefficients that enter the regression fit only quadratically.

Column j of L multiplies series j and those after it. Reversing the series makes each column's
regressors a leading block of one Gram matrix, so a single Cholesky factorisation serves all n
columns, and its diagonal blocks are the Schur complements left for the diagonal coefficients.

Coefficients here are (m, q, n): [block, feature, column], both blocks and columns reversed. The
first m - n blocks (the mean's, if there is one) belong to every column.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from covcast._numerics.arrays import Array


class Elimination:
    """Reduces  beta'G beta / 2 - c'beta  to each column's last block. Overwrites `gram`."""

    def __init__(self, gram: Array, n: int) -> None:
        m, q = gram.shape[:2]
        self._own = (np.arange(m - n, m), slice(None), np.arange(n))
        self._used = (np.arange(m)[:, None] < np.arange(m - n, m))[:, None, :]
        # LAPACK factors the transpose in place, and its upper factor is our lower one.
        flat = gram.reshape(m * q, m * q).T
        self._root = cholesky(flat, overwrite_a=True, check_finite=False).T
        own = self._own[0]
        self._pivots = self._root.reshape(m, q, m, q)[own, :, own, :]
        self.quadratic: Array = self._pivots @ self._pivots.mT

    def reduce(self, linear: Array) -> tuple[Array, Array]:
        """Return the diagonal's linear term (n, q), and what `expand` needs of the rest."""
        solved = self._solve(linear, "N")
        return (self._pivots @ solved[self._own][:, :, None])[:, :, 0], solved * self._used

    def expand(self, theta: Array, rest: Array | None) -> Array:
        """Return all coefficients, given the diagonal's (n, q)."""
        right = np.zeros((len(self._used), *theta.T.shape)) if rest is None else rest.copy()
        right[self._own] = (theta[:, None, :] @ self._pivots)[:, 0]
        coefficients = self._solve(right, "T")
        coefficients[self._own] = theta
        return coefficients

    def _solve(self, right: Array, trans: str) -> Array:
        flat = right.reshape(len(self._root), -1)
        solved = solve_triangular(
            self._root, flat, lower=True, trans=1 if trans == "T" else 0, check_finite=False
        )
        return np.asarray(solved, dtype=float).reshape(right.shape)


class BandedElimination:
    """The same for a banded L, where each column has a factorisation of its own."""

    def __init__(self, gram: Array, n: int, bandwidth: int) -> None:
        m, q = gram.shape[:2]
        self._shape = (m, q, n)
        self._blocks = [
            [*range(m - n), *range(max(m - n, own - bandwidth), own + 1)] for own in range(m - n, m)
        ]
        self._columns = [
            Elimination(np.ascontiguousarray(gram[blocks][:, :, blocks]), 1)
            for blocks in self._blocks
        ]
        self.quadratic: Array = np.concatenate([column.quadratic for column in self._columns])

    def reduce(self, linear: Array) -> tuple[Array, Array]:
        reduced, rest = np.empty((self._shape[2], self._shape[1])), np.zeros(self._shape)
        for j, (blocks, column) in enumerate(zip(self._blocks, self._columns, strict=True)):
            reduced[j : j + 1], rest[blocks, :, j : j + 1] = column.reduce(
                linear[blocks, :, j : j + 1]
            )
        return reduced, rest

    def expand(self, theta: Array, rest: Array | None) -> Array:
        coefficients = np.zeros(self._shape)
        for j, (blocks, column) in enumerate(zip(self._blocks, self._columns, strict=True)):
            own = None if rest is None else rest[blocks, :, j : j + 1]
            coefficients[blocks, :, j : j + 1] = column.expand(theta[j : j + 1], own)
        return coefficients

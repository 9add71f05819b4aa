"""Shrinks noisy estimates toward zero by their standard errors, and tests whether any is real."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc, chdtri

from covcast._numerics.arrays import Array


def retained(squares: Array | float, count: float, p_value: float | None = None) -> Array:
    """Return the share to keep of `count` estimates whose squared t-statistics sum to `squares`.

    It is the James-Stein factor, faded in around the sum that noise reaches with that p-value.
    """
    # The default is 0.05 for one estimate. It is laxer for many, where chance keeps only a little.
    critical = chdtri(count, p_value or 0.3 * count / (count + 5))
    fade = np.clip(0.5 + (squares - critical) / (critical - count), 0, 1)
    share: Array = fade * (1 - count / np.maximum(squares, count))
    return share


def shrink_vector(values: Array, variances: Array) -> Array:
    """Keep the entries that stand out alone, and the others as far as they do together."""
    squares = values**2 / variances
    alone = retained(squares, 1, 0.02 / len(values))
    together = retained((squares * (1 - alone)).sum(), len(values))
    return values * np.maximum(alone, together)


def shrink_symmetric(values: Array, variances: Array, patterns: Sequence[Array]) -> Array:
    """Shrink a symmetric matrix in three passes, each on what the last has left.

    The first fits a multiple of each of `patterns`, which finds a weak effect that many entries
    share. The second goes block by block, and the third restores any direction that stands out.
    """
    kept, weights = np.zeros(values.shape), np.triu(1 / variances)
    for pattern in patterns:
        if information := (weights * pattern**2).sum():
            multiple = (weights * pattern * (values - kept)).sum() / information
            square = multiple**2 * information
            kept += pattern * multiple * square / (1 + square)
    left = values - kept
    for block, squares, count in _blocks(left, variances):
        kept[block] += left[block] * retained(squares, count)
    kept = np.triu(kept) + np.triu(kept, 1).T
    eigenvalues, vectors = np.linalg.eigh(values - kept)
    edge, limit = _noise_edge(variances)
    # In symmetric noise, a signal s shows as the eigenvalue s + edge^2 / 4s, along a direction that
    # is a little off. This size is then the one with the least squared error.
    sizes = np.sign(eigenvalues) * np.sqrt(np.maximum(eigenvalues**2 - edge**2, 0))
    fade = np.clip(5 * (np.abs(eigenvalues) / limit - 1), 0, 1)
    shrunk: Array = kept + vectors * (sizes * fade) @ vectors.T
    return shrunk


def vector_p_value(values: Array, variances: Array) -> float:
    """Return a bound on the chance that noise makes any entry as large as the largest."""
    return values.size * float(chdtrc(1, (values**2 / variances).max()))


def symmetric_p_value(values: Array, variances: Array) -> float:
    """The same for the blocks of a symmetric matrix."""
    chances = [chdtrc(count, squares) for _, squares, count in _blocks(values, variances)]
    return len(chances) * float(min(chances))


def _blocks(values: Array, variances: Array) -> Iterator[tuple[tuple[slice, slice], float, int]]:
    """Yield the upper triangle's blocks, each with its sum of squared t-statistics and its count.

    Their sides double, since the first rows belong to the largest components and hold the most.
    """
    size, upper = len(values), np.triu(np.ones(values.shape))
    squares = upper * values**2 / variances
    edges = [0, *(2**k for k in range(size) if 2**k < size), size]
    spans = [slice(*ends) for ends in pairwise(edges)]
    for k, rows in enumerate(spans):
        for columns in spans[k:]:
            yield (rows, columns), squares[rows, columns].sum(), int(upper[rows, columns].sum())


def _noise_edge(variances: Array) -> tuple[float, float]:
    """Return about the largest eigenvalue of such noise, and a limit that it seldom passes."""
    size = len(variances)
    edge = 2 * float(np.sqrt(size * variances.mean()))
    return edge, edge * (1 + 1.25 * size ** (-2 / 3))

"""A horizon's forecast as a few factors and specific variances."""

from collections.abc import Sequence

import numpy as np

from covcast._numerics.arrays import Array
from covcast._numerics.covariances import LowRank
from covcast._numerics.sketch import leading_directions

# Each segment after the first brings this many factors of its own.
_ADDED = 6
_CANDIDATES = 3
_LEAST_EIGENVALUE = 1e-9


def compress(
    segments: Sequence[tuple[float, Array, Array, Array, Array]],
    unit: Array,
    rank: int,
    given: Array,
    names: Sequence[str],
) -> LowRank:
    """Return the sum of share * (A A' + diag(d) + Z C Z') over the segments (share, A, d, Z, C).

    The factors are those with the `given` exposures (n, k) and `names`, then the principal
    directions in units of `unit` (n,). A segment is cut down to the factors chosen so far, so it
    is the same positive definite matrix in every horizon that contains it.
    """
    n = len(unit)
    basis, triangle = np.linalg.qr(given / unit[:, None])
    parts, specific = [], np.zeros(n)
    for share, columns, diagonal, styles, core in segments:
        columns, styles = columns / unit[:, None], styles / unit[:, None]
        values, vectors = np.linalg.eigh(core)
        raised = styles @ (vectors * np.sqrt(np.maximum(values, 0.0)))
        basis = _extend(basis, np.hstack([columns, raised]), _ADDED if parts else rank)

        inside, tilts = basis.T @ columns, basis.T @ styles
        variances = np.einsum("nm,nm->n", columns, columns) + (styles @ core * styles).sum(axis=1)
        values, vectors = np.linalg.eigh(inside @ inside.T + tilts @ core @ tilts.T)
        # What is dropped returns as specific risk in all directions, the kept ones included.
        dropped = max(variances.sum() - values.sum(), 0.0) / max(n - len(values), 1)
        values = np.maximum(values - dropped, _LEAST_EIGENVALUE * values[-1])
        left = (variances - (basis @ vectors) ** 2 @ values) * unit**2
        parts.append(share * (vectors * values) @ vectors.T)
        specific += share * (diagonal + np.maximum(left, -diagonal / 2))

    k, count = len(names), basis.shape[1]
    covariance = sum(np.pad(part, (0, count - len(part))) for part in parts)
    # A principal direction is scaled so that a typical exposure to it is 1.
    typical = np.sqrt(n) / np.median(unit)
    change = np.eye(count) / typical
    change[:k, :k] = np.linalg.inv(triangle)
    exposures = np.hstack([given, basis[:, k:] * (typical * unit[:, None])])
    return LowRank(exposures, change @ covariance @ change.T, specific, _names(names, count))


def _extend(basis: Array, columns: Array, count: int) -> Array:
    """Add the largest directions of the columns that the orthonormal basis lacks."""
    if (count := min(count, len(basis) - basis.shape[1])) <= 0:
        return basis
    left = columns - basis @ (basis.T @ columns) if basis.size else columns
    sizes = np.einsum("nm,nm->m", left, left)
    directions = leading_directions(left[:, np.argsort(-sizes)[: _CANDIDATES * count]], count)
    lengths = np.linalg.norm(directions, axis=0)
    # A short history has fewer directions, and what seem further ones are rounding.
    real = lengths > 1e-6 * np.linalg.norm(columns)
    directions = directions[:, real] / lengths[real]
    return np.hstack([basis, directions * np.where(directions.sum(axis=0) < 0, -1.0, 1.0)])


def _names(given: Sequence[str], count: int) -> tuple[str, ...]:
    numbered = (f"PC{k + 1}" for k in range(count + len(given)))
    return (*given, *[name for name in numbered if name not in given][: count - len(given)])

"""Moving sums and averages along the first axis."""

from itertools import pairwise

import numpy as np
from scipy.linalg.blas import daxpy
from scipy.linalg.lapack import dtbtrs

from covcast._numerics.arrays import Array
from covcast._numerics.matrices import outer

# With at least this many values in a row, a Python loop over rows beats a recursion per column.
_WIDE = 100


def window_sums(values: Array, window: int) -> Array:
    """Return the sum of rows i to i + window - 1, for each i whose window is complete.

    Each window is the tail of one block plus the head of the next. Nothing is subtracted, so a
    huge value leaves no rounding error behind once it is out of the window.
    """
    if window == 1:
        return values
    count, shape = len(values) - window + 1, values.shape[1:]
    padded = np.zeros(((len(values) // window + 1) * window, *shape))
    padded[: len(values)] = values
    grouped = padded.reshape(-1, window, *shape)
    heads = np.zeros_like(grouped)
    np.cumsum(grouped[:, :-1], axis=1, out=heads[:, 1:])
    np.cumsum(grouped[:, ::-1], axis=1, out=grouped[:, ::-1])
    sums: Array = padded[:count]
    sums += heads.reshape(-1, *shape)[window : window + count]
    return sums


def window_outer(y: Array, window: int) -> Array:
    """Return the sum of y y' over each complete window, without holding a matrix for every row."""
    count = len(y) - window + 1
    if count >= window:
        return window_sums(outer(y), window)
    # The rows that all windows share are summed by one product.
    shared = y[count - 1 : window]
    sums: Array = np.repeat((shared.T @ shared)[None], count, axis=0)
    if count > 1:
        sums += window_sums(outer(np.concatenate([y[: count - 1], y[window:]])), count - 1)
    return sums


def decay(half_life: float) -> float:
    """Return the factor by which a weight falls in one row."""
    return float(0.5 ** (1.0 / half_life))


def decayed_sums(values: Array, half_life: float, overwrite: bool = False) -> Array:
    """Return s[i] = values[i] + decay * s[i - 1]."""
    gamma = decay(half_life)
    flat = values.reshape(len(values), -1)
    if flat.shape[1] >= _WIDE:
        sums = np.ascontiguousarray(flat) if overwrite else flat.copy()
        for previous, row in pairwise(sums):
            daxpy(previous, row, a=gamma)
    else:
        # The recursion is a bidiagonal solve; this spares importing all of scipy.signal.
        band = np.full((2, len(flat)), -gamma, order="F")
        sums, _ = dtbtrs(band, flat, uplo="L", diag="U")
    return sums.reshape(values.shape)


def past_mean(values: Array, half_life: float, prior: Array | float, weight: float = 1e-3) -> Array:
    """Return (N + 1, n) exponential means of the observed values before each row.

    `prior` counts as `weight` rows, so it stands in before a series starts and deep in a gap.
    """
    missing = np.isnan(values)
    gappy = missing.any()
    sums = decayed_sums(np.where(missing, 0.0, values) if gappy else values, half_life)
    counts = decayed_sums(1.0 - missing if gappy else np.ones((len(values), 1)), half_life)
    means = np.empty((len(values) + 1, values.shape[1]))
    means[0], means[1:] = prior, sums
    means[1:] += weight * prior
    means[1:] /= counts + weight
    return means


def observed_mean(values: Array, axis: int, default: float) -> Array:
    """Return the mean of the values that are not NaN, or `default` where there are none."""
    missing = np.isnan(values)
    counts = values.shape[axis] - missing.sum(axis=axis)
    totals = np.where(missing, 0.0, values).sum(axis=axis)
    return np.where(counts > 0, totals / np.maximum(counts, 1), default)

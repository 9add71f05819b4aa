"""Corrections from the mixture's own recent errors: in size, and along styles.

A style is a signal that portfolios are optimised on, such as momentum. An optimiser leans on
whatever the forecast understates, so the errors of those portfolios are measured and put right.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from covcast._numerics.arrays import Array, Indices
from covcast._numerics.averages import decay
from covcast._numerics.matrices import diagonals, outer
from covcast._numerics.memory import Memory
from covcast._numerics.stacks import Stack
from covcast.whiteners.mixture.segments import Segment

# Only this many days of errors are kept, so a long history needs no more than these forecast.
WINDOW = 500
_MOST_STYLES = 7
# The half-lives of the errors in size, and the power of each in the correction.
_SIZE_POWERS = {1.5: 0.27, 100.0: 0.55}
_LARGEST_SIZE, _LARGEST_STYLE_ERROR = 5.0, 8.0
_FAST, _SLOW, _FAST_SHARE = 15.0, 250.0, 0.3
_PRIOR_ROWS = 20.0
# With few series, styles are most of the matrix, and a correction along them is mostly noise.
_HALF_STRENGTH_WIDTH = 5.0
_GROWTH, _BASE = 0.01, 1.0
_EQUAL = True
_CAUTION = 1.02
_MOM = (100.0, 20.0)


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The covariances `stack` + styles core styles', with styles (days, n, k)."""

    stack: Stack
    styles: Array
    core: Array

    @property
    def values(self) -> Array:
        return self.stack.values + self.styles @ self.core @ self.styles.mT


def read_styles(memory: Memory, y: Array, origins: Indices, others: list[Array]) -> Array:
    """Return (origins, n, k): ones, then momentum, the last month, the last days and `others`."""
    year, month, days = (memory.sums("returns", y, h)[origins] for h in (*_MOM, 3.0))
    n = y.shape[1]
    signals = np.stack([year - month, month, days, *others], axis=2)
    signals = signals[:, :, : max(min((n + 1) // 2, _MOST_STYLES) - 2, 0)]
    # Squashing makes them much like ranks, but they do not jump when two series change places.
    signals = signals - np.median(signals, axis=1, keepdims=True)
    spread = np.median(np.abs(signals), axis=1, keepdims=True)
    signals = np.tanh(signals / (1.8 * spread + 1e-300))
    return np.concatenate([np.ones((len(origins), n, 1)), signals], axis=2)


def errors_of(stack: Stack, styles: Array, y: Array) -> Array:
    """Return each day's errors: y' S^-1 y / n, then g g' less its forecast, as a lower triangle.

    g holds the returns of the portfolios optimised on the styles, made uncorrelated and of unit
    variance under the forecast S.
    """
    present = np.isfinite(y)
    y = np.where(present, y, 0.0)[:, :, None]
    styles, solved, expected = _orthogonal(stack.among(present), styles, present, y)
    g = np.clip((styles.mT @ solved)[:, :, 0], -_LARGEST_STYLE_ERROR, _LARGEST_STYLE_ERROR)
    count = np.where(present.any(axis=1), present.sum(axis=1), np.nan)
    # The fewer the series, the more a day's size varies by chance alone.
    size = np.minimum((solved * y).sum(axis=(1, 2)) / count, _LARGEST_SIZE + 15 / count)
    errors = np.c_[size, (outer(g) - expected)[:, *np.tril_indices(g.shape[1])]]
    errors[np.isnan(count)] = np.nan
    return errors


def no_errors(styles: Array, days: int) -> Array:
    """Return `errors_of` for days without returns."""
    k = styles.shape[2] + (_EQUAL and styles.shape[1] > 2)
    return np.full((days, 1 + k * (k + 1) // 2), np.nan)


def calibrate(stack: Stack, styles: Array, errors: Array, segment: Segment) -> Calibrated:
    """Correct forecasts for consecutive origins. `errors` starts a window before the first."""
    n, seen = styles.shape[1], np.isfinite(errors[:, :1]).astype(float)
    excess = np.nan_to_num(errors) - np.eye(errors.shape[1])[0] * seen
    windows = sliding_window_view(np.ascontiguousarray(np.c_[seen, excess].T), WINDOW, axis=1)

    def mean(half_life: float, columns: int | None) -> Array:
        sums = (windows[:columns] @ decay(half_life) ** np.arange(WINDOW)[::-1]).T
        means: Array = sums[:, 1:] / (sums[:, :1] + min(_PRIOR_ROWS, half_life / 10))
        return means

    strength = n / (n + _HALF_STRENGTH_WIDTH)
    sizes = {h: 1 + mean(h, 2)[:, 0] for h in _SIZE_POWERS}
    scale = np.prod(
        [sizes[h] ** (p * strength * segment.lasting(h)) for h, p in _SIZE_POWERS.items()], axis=0
    )

    styles = _orthogonal(stack, styles, np.ones(styles.shape[:2], dtype=bool), styles[:, :, :0])[0]
    k = styles.shape[2]
    identity, lower = np.eye(k), np.tril_indices(k)
    moments = np.empty((2, len(styles), k, k))
    for moment, half_life in zip(moments, (_FAST, _SLOW), strict=True):
        moment[:, *lower] = moment.mT[:, *lower] = mean(half_life, None)[:, 1:]
    fast = _FAST_SHARE * segment.lasting(_FAST)
    slow = identity + moments[1]
    # The fast average moves the variances, and leaves the slow one's correlations.
    shift = 1 - fast + fast * (1 + diagonals(moments[0])) / diagonals(slow)
    measured = slow * outer(np.sqrt(_CAUTION * shift))
    # Along the styles, the measured covariance takes the place of the scaled forecast.
    core = strength * (measured - scale[:, None, None] * identity)
    grown = _BASE + _GROWTH * np.log1p(segment.reach)
    scale = grown * scale[:, None]
    return Calibrated(
        Stack(stack.columns * np.sqrt(scale)[:, :, None], stack.diagonal * scale),
        styles,
        grown * core,
    )


def _orthogonal(stack: Stack, styles: Array, present: Array, y: Array) -> tuple[Array, ...]:
    """Return Z, which spans the styles and has Z' S^-1 Z = I, then S^-1 y, and Z' S^-1 Z itself.

    The last falls short of I where a style repeats the others.
    """
    styles, k = styles * present[:, :, None], styles.shape[2]
    solved = stack.solve(np.concatenate([styles, y], axis=2))
    solved, rest = solved[:, :, :k], solved[:, :, k:]
    if _EQUAL and styles.shape[1] > 2:
        # The portfolio that is optimal for S 1 has equal weights.
        ones = styles[:, :, :1]
        styles = np.concatenate([styles, stack.times(ones)], axis=2)
        solved = np.concatenate([solved, ones], axis=2)
    gram = styles.mT @ solved
    padded = gram.copy()
    diagonals(padded)[:] += 1e-3 * diagonals(gram) + 1e-200
    mixing = np.linalg.inv(np.linalg.cholesky(padded))
    return styles @ mixing.mT, rest, mixing @ gram @ mixing.mT

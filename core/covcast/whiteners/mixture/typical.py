"""The coefficients that a variance regression starts from, and that a short history leans on.

They are a fit to the first halves of ten panels of stocks, factors, funds, currencies, coins and
yields, smoothed across segments. Far ahead, fast signals give way to the long-run level.
"""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.whiteners.mixture.segments import Segment

_REACHES = (0.0, 2.5, 12.0, 39.5, 155.5)
# fmt: off
_TYPICAL = np.array([
    # Day 1  2-5    6-20   21-60  61-252
    [ 0.11,  0.13,  0.17,  0.21,  0.27],  # the constant
    # A series' own signals.
    [ 0.02,  0.01,  0.00,  0.00,  0.00],  # squares, half-life 1
    [ 0.17,  0.10,  0.05,  0.03,  0.00],  # 4
    [ 0.28,  0.16,  0.13,  0.08,  0.00],  # 16
    [ 0.00,  0.00,  0.00,  0.05,  0.05],  # 250
    [ 0.08,  0.10,  0.12,  0.15,  0.25],  # 1,500
    [ 0.13,  0.19,  0.17,  0.08,  0.00],  # absolute values, 10
    [ 0.36,  0.29,  0.20,  0.20,  0.20],  # 63
    [-0.10, -0.04, -0.03, -0.02,  0.00],  # falls, 10
    [-0.25, -0.20, -0.14, -0.07, -0.02],  # signed returns, 5
    # Their means over the series.
    [ 0.08,  0.05,  0.04,  0.01,  0.00],
    [ 0.28,  0.22,  0.12,  0.07,  0.02],
    [ 0.18,  0.18,  0.16,  0.12,  0.05],
    [ 0.00,  0.00,  0.00,  0.00,  0.00],
    [ 0.00,  0.00,  0.02,  0.08,  0.15],
    [-0.08,  0.00,  0.08,  0.10,  0.06],
    [ 0.00,  0.00,  0.00,  0.05,  0.10],
    [-0.18, -0.16, -0.11, -0.05,  0.00],
    [-0.40, -0.30, -0.18,  0.00,  0.00],
    # The market's recent size and direction.
    [ 0.00,  0.00,  0.00,  0.00,  0.00],
    [ 0.00,  0.00,  0.00,  0.00,  0.00],
])
# fmt: on


def typical(segment: Segment) -> Array:
    """Return the coefficients of the constant and the signals."""
    place, known = np.log1p(segment.reach), np.log1p(_REACHES)
    return np.array([np.interp(place, known, row) for row in _TYPICAL])

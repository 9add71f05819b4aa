"""The coefficients that a variance regression starts from, and that a short history leans on."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.whiteners.mixture import signals as s
from covcast.whiteners.mixture.segments import Segment


def typical(segment: Segment, _kind: str) -> Array:
    families = (s.SQUARES, s.ABSOLUTES, s.FALLS, s.SIGNED)
    effects = [
        total / len(half_lives) * h / (h + segment.reach / 1.5)
        for totals in ((0.5, 0.45, -0.05, -0.25), (0.25, 0.25, -0.1, -0.15))
        for total, half_lives in zip(totals, families, strict=True)
        for h in half_lives
    ]
    return np.array([0.0, *effects, 0.0, 0.0])

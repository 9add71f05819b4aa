"""The expert that takes the last weeks as they were.

The views discount wild days, which usually pass. This plain average does not, so a series that has
just jumped, or a hedge that has just failed, is treated with caution for a while.
"""

import numpy as np

from covcast._numerics.arrays import Array, Indices
from covcast._numerics.memory import Memory
from covcast._numerics.sketch import Sketch
from covcast.solvers.expert_weights import Experts

HALF_LIFE = 15.0
_SCALE_HALF_LIFE = 250.0
_LEAST_DIAGONAL = 1e-7


class RecentTrack:
    """An exponential mean of y y', run over the rows y and kept at `origins`."""

    def __init__(self, memory: Memory, y: Array, level: Array, origins: Indices, rank: int) -> None:
        squares = y * y
        # The sketch keeps the largest directions, so the series must be of one size.
        u = np.nan_to_num(y / np.sqrt(memory.mean("scale", squares, _SCALE_HALF_LIFE, level)[1:]))
        self._sketch = Sketch(memory.part("sketch"), u, HALF_LIFE, rank, origins)
        self._energy = memory.sums("energy", u * u, HALF_LIFE)[origins] + 1e-9
        self._variances = memory.mean("squares", squares, HALF_LIFE, level)[origins]

    def experts(self, part: slice | Indices) -> Experts:
        root, energy, variances = (
            self._sketch.columns(part),
            self._energy[part],
            self._variances[part],
        )
        rest = 1 - np.einsum("tnm,tnm->tn", root, root) / energy
        root *= np.sqrt(variances / energy)[:, :, None]
        own = np.maximum(rest, _LEAST_DIAGONAL) * variances
        return Experts(root, np.ones((1, root.shape[2])), own[:, None])

"""The exponentially weighted moving average."""

from dataclasses import dataclass

import numpy as np

from covcast._arrays import Array
from covcast._averages import decay, decayed_sums
from covcast._checks import check_count, check_number
from covcast._matrices import outer
from covcast.whiteners.base import Whitener
from covcast.whiteners.history import History
from covcast.whiteners.moving import AveragePath, check_memory
from covcast.whiteners.paths import Path


@dataclass(eq=False)
class EWMAWhitener(Whitener):
    """The mean of y y' over all earlier rows, with weights that halve every `half_life` rows.

    `shrinkage` is the weight given to the average's own diagonal. `warm_up` defaults to 10 rows,
    or to twice the number of series if that is more and there is no shrinkage.
    """

    half_life: float = 63.0
    shrinkage: float = 0.0
    warm_up: int | None = None

    _kind = "ewma"
    _parameter_free = _sequential = True

    def _check(self, n: int | None) -> None:
        check_number("half_life", self.half_life, positive=True, at_most=1e12)
        if self.warm_up is not None:
            check_count("warm_up", self.warm_up)
        gamma = decay(self.half_life)
        longer = f"a half-life well above {(n or 0) / 2.88:.0f}"
        rows = (1 + gamma) / (1 - gamma)
        check_memory(f"half_life={self.half_life:g}", rows, n, self.shrinkage, longer)

    def _path(self, history: History) -> Path:
        half_life, first = self.half_life, history.start

        def average(rows: slice) -> Array:
            y = history.y[first : rows.stop - 1]
            weights = decay(half_life) ** np.arange(len(y))
            seen = rows.start - first
            terms = outer(y[seen - 1 :])
            terms[0] = (y[:seen].T * weights[seen - 1 :: -1]) @ y[:seen]
            totals = np.cumsum(weights)[seen - 1 :]
            return decayed_sums(terms, half_life) / totals[:, None, None]

        warm_up = self.warm_up or max(10, 0 if self.shrinkage else 2 * history.n)
        return AveragePath(history, warm_up, average, self.shrinkage)

"""The simple moving average."""

from dataclasses import dataclass

from covcast._arrays import Array
from covcast._averages import window_outer
from covcast._checks import check_count
from covcast.whiteners.base import Whitener
from covcast.whiteners.history import History
from covcast.whiteners.moving import AveragePath, check_memory
from covcast.whiteners.paths import Path


@dataclass(eq=False)
class SMAWhitener(Whitener):
    """The mean of y y' over the last `memory` rows, which are also its warm-up.

    `shrinkage` is the weight given to the average's own diagonal.
    """

    memory: int = 50
    shrinkage: float = 0.0

    _kind = "sma"
    _parameter_free = _sequential = True

    def _check(self, n: int | None) -> None:
        check_count("memory", self.memory)
        longer = f"a memory well above {n}"
        check_memory(f"memory={self.memory}", self.memory, n, self.shrinkage, longer)

    def _path(self, history: History) -> Path:
        memory = self.memory

        def average(rows: slice) -> Array:
            return window_outer(history.y[rows.start - memory : rows.stop - 1], memory) / memory

        return AveragePath(history, memory, average, self.shrinkage)

"""The simple moving average."""

from dataclasses import dataclass
from functools import partial

from covcast._engine.history import History
from covcast._engine.moving import AveragePath, Stream, check_memory
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._numerics.checks import check_count
from covcast._numerics.gaps import reference_covariance
from covcast.whiteners.base import Whitener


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

    def _fit(self, outcomes: Outcomes) -> None:
        self.reference_ = reference_covariance(outcomes.training)

    def _path(self, history: History) -> Path:
        stream = Stream(history.y, history.start, getattr(self, "reference_", None))
        average = partial(stream.simple, memory=self.memory)
        return AveragePath(history, self.memory, average, self.shrinkage)

"""The first half of the sequential mean and covariance fit."""

from dataclasses import dataclass

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, blocks, with_intercept
from covcast._numerics.checks import check_number
from covcast.whiteners.base import Whitener


@register_whitener("mean")
@dataclass(eq=False)
class MeanWhitener(Whitener):
    """Subtracts a mean E x + f, so that later stages of a chain fit the residuals.

    It minimises the mean squared error plus `ridge` * ||E||^2. After `fit`, `coef_` is (p + 1, n),
    with f first.
    """

    ridge: float = 0.0

    stored = ("coef_",)

    def check(self, n: int | None) -> None:
        check_number("ridge", self.ridge)

    def learn(self, outcomes: Outcomes) -> None:
        weights, x = outcomes.weights, outcomes.x
        y = np.concatenate([outcomes.means(b) for b in blocks(outcomes.origins, outcomes.raw.n)])
        centred = (x - weights @ x) * outcomes.varying
        normal = (centred.T * weights) @ centred + self.ridge * np.eye(x.shape[1])
        slopes = np.linalg.lstsq(normal, (centred.T * weights) @ y, rcond=1e-12)[0]
        self.coef_: Array = np.vstack([weights @ (y - x @ slopes), slopes])

    def path(self, history: History) -> Path:
        return _MeanPath(history, self.coef_)


class _MeanPath(Path):
    def __init__(self, history: History, coef: Array) -> None:
        super().__init__(history)
        self._coef = coef

    def factors(self, rows: slice) -> Array:
        n = self.history.n
        return np.broadcast_to(np.eye(n), (rows.stop - rows.start, n, n))

    def shifts(self, rows: slice) -> Array:
        return with_intercept(self.history.x[rows]) @ self._coef

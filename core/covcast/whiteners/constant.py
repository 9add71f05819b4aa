"""The constant predictor."""

from dataclasses import dataclass

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array
from covcast._numerics.matrices import factors_of
from covcast.whiteners.base import Whitener


@register_whitener("constant")
@dataclass(eq=False)
class ConstantWhitener(Whitener):
    """One covariance for every row: the second moment of the training outcomes, not demeaned.

    After `fit`, `covariance_` is (n, n).

    >>> cc.ConstantWhitener().fit(np.array([0.01, -0.03])).covariance_
    array([[0.0005]])
    """

    stored = ("covariance_",)

    def learn(self, outcomes: Outcomes) -> None:
        moment = outcomes.moment()
        _factor(moment, outcomes.history)
        self.covariance_ = moment

    def path(self, history: History) -> Path:
        return _ConstantPath(history, _factor(self.covariance_, history))


def _factor(covariance: Array, history: History) -> Array:
    factors = factors_of(covariance[None], history.series, lambda _: "of the training rows")
    return np.asarray(factors[0])


class _ConstantPath(Path):
    def __init__(self, history: History, factor: Array) -> None:
        super().__init__(history)
        self._factor = factor

    def factors(self, rows: slice) -> Array:
        return np.broadcast_to(self._factor, (rows.stop - rows.start, *self._factor.shape))

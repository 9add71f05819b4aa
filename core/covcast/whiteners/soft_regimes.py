"""Soft regimes: the linear predictor in its convex form."""

from dataclasses import dataclass

import numpy as np

from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, with_intercept
from covcast._numerics.checks import check_count, check_number
from covcast.solvers.soft_regimes import fit_mixture
from covcast.whiteners.base import Whitener
from covcast.whiteners.paths import CovariancePath, History, Outcomes, Path
from covcast.whiteners.regimes import RegimesWhitener

_MOST_SERIES = 30


@register_whitener("soft-regimes")
@dataclass(eq=False)
class SoftRegimesWhitener(Whitener):
    """A mixture of the precisions of `count` regimes, with the weights b + x A.

    The regimes are those of a RegimesWhitener. The weights sum to one, are not negative for any x,
    and maximise the mean log-likelihood less `ridge` * ||A||^2, which is a convex problem.

    After `fit`, `precisions_` is (K, n, n), and `coef_` is (p + 1, K), with b first.
    """

    count: int = 4
    ridge: float = 0.01

    stored = ("precisions_", "coef_")

    def check(self, n: int | None) -> None:
        check_count("count", self.count, at_least=2)
        check_number("ridge", self.ridge)
        self.refuse_wider(n, _MOST_SERIES)

    def learn(self, outcomes: Outcomes) -> None:
        (regimes := RegimesWhitener(self.count)).learn(outcomes)
        self.precisions_: Array = np.linalg.inv(regimes.covariances_)
        root, moments = outcomes.whitened_moments()
        whitened, u = root.T @ self.precisions_ @ root, with_intercept(outcomes.x)
        self.coef_, report = fit_mixture(moments, u, outcomes.weights, whitened, self.ridge)
        self.record_fit(report)

    def path(self, history: History) -> Path:
        shares = with_intercept(history.x) @ self.coef_
        return CovariancePath.of(
            history, lambda rows: np.linalg.inv(np.tensordot(shares[rows], self.precisions_, 1))
        )

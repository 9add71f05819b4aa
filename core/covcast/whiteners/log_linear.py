"""The log-linear predictor."""

from dataclasses import dataclass

import numpy as np

from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import with_intercept
from covcast._numerics.checks import check_number
from covcast.solvers.log_linear import fit_log_linear, matrix_exponential
from covcast.whiteners.base import Whitener
from covcast.whiteners.paths import CovariancePath, History, Outcomes, Path

_MOST_SERIES = 20


@register_whitener("log-linear")
@dataclass(eq=False)
class LogLinearWhitener(Whitener):
    """The matrix exponential of Z_0 + sum_k x_k Z_k, where each Z is symmetric.

    The fit maximises the mean log-likelihood less `ridge` times the squared norms of the slopes.
    It is not convex, and starts from the constant predictor.

    After `fit`, `coef_` is (p + 1, n, n), with Z_0 first.
    """

    ridge: float = 0.01

    stored = ("coef_",)

    def check(self, n: int | None) -> None:
        check_number("ridge", self.ridge)
        self.refuse_wider(n, _MOST_SERIES)

    def learn(self, outcomes: Outcomes) -> None:
        root, whitened = outcomes.whitened_moments()
        size = (root**2).sum() / len(root)
        moments, u = root @ whitened @ root.T / size, with_intercept(outcomes.x)
        self.coef_, report = fit_log_linear(moments, u, outcomes.weights, self.ridge)
        self.coef_[0] += np.log(size) * np.eye(len(root))
        self.record_fit(report)

    def path(self, history: History) -> Path:
        u = with_intercept(history.x)
        return CovariancePath.of(
            history, lambda rows: matrix_exponential(np.tensordot(u[rows], self.coef_, axes=1))
        )

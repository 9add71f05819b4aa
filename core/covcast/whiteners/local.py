"""The local predictor: a kernel-weighted mean of outer products."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, blocks
from covcast._numerics.checks import check_number
from covcast.solvers.gram import unpacking
from covcast.whiteners.base import Whitener
from covcast.whiteners.paths import CovariancePath, History, Outcomes, Path

_MOST_SERIES = 30


@register_whitener("local")
@dataclass(eq=False)
class LocalWhitener(Whitener):
    """The mean of the training outcomes' y y', each weighted by exp(-(d / bandwidth)^2).

    d is the root mean square distance of its features from today's. `shrinkage` is the weight
    given to the plain mean, which keeps the matrix sound where few training rows are near.

    It keeps its training rows: `x_` is (T, p), and `moments_` is (T, n (n + 1) / 2).
    """

    bandwidth: float = 0.3
    shrinkage: float = 0.02

    stored = ("x_", "weights_", "moments_")

    def check(self, n: int | None) -> None:
        check_number("bandwidth", self.bandwidth, positive=True)
        check_number("shrinkage", self.shrinkage, at_most=1)
        self.refuse_wider(n, _MOST_SERIES)

    def learn(self, outcomes: Outcomes) -> None:
        used, lower = outcomes.weights > 0, np.tril_indices(outcomes.history.n)
        self.x_, self.weights_ = outcomes.x[used], outcomes.weights[used]
        self.moments_: Array = outcomes.second_moments(outcomes.origins)[used][:, *lower]

    def path(self, history: History) -> Path:
        width = self.bandwidth**2 * max(history.x.shape[1], 1)

        def estimates(rows: slice) -> Array:
            distances = cdist(history.x[rows], self.x_, "sqeuclidean")
            kernel = softmax(np.log(self.weights_) - distances / width, axis=1)
            return ((1 - self.shrinkage) * kernel + self.shrinkage * self.weights_) @ self.moments_

        def in_blocks(rows: slice) -> Array:
            # A row's kernel is as large as a matrix of this many series.
            parts = blocks(rows, int(len(self.x_) ** 0.5))
            return np.concatenate([estimates(part) for part in parts])[:, unpacking(history.n)]

        return CovariancePath.of(history, in_blocks)

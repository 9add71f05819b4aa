"""Hard regimes: a classifier, and a covariance for each class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, Indices, with_intercept
from covcast._numerics.checks import check_count
from covcast._numerics.matrices import diagonals
from covcast.whiteners.base import Whitener
from covcast.whiteners.paths import CovariancePath, History, Outcomes, Path

_MOST_SERIES, _ROUNDS = 50, 10
# Each leaf holds at least this share of the origins, and this many horizons of them.
_SMALLEST_LEAF, _HORIZONS_IN_A_LEAF = 0.08, 5


@register_whitener("regimes")
@dataclass(eq=False)
class RegimesWhitener(Whitener):
    """The covariance of the regime, one of `count`, that a decision tree picks from x.

    The covariances and the tree, which is scikit-learn's, are fitted in turn for as long as the
    likelihood rises. The problem is not convex. Each regime's covariance counts the pooled one as
    n + 1 more rows, so a rare regime is not singular.

    After `fit`, `covariances_` is (K, n, n), where K is less than `count` if a regime was never
    picked. Leaf i of the tree holds the x with `leaves_[i, 0]` < x <= `leaves_[i, 1]`, and picks
    the regime `regimes_[i]`.
    """

    count: int = 4

    stored = ("leaves_", "regimes_", "covariances_")

    def check(self, n: int | None) -> None:
        check_count("count", self.count, at_least=2)
        self.refuse_wider(n, _MOST_SERIES)

    def learn(self, outcomes: Outcomes) -> None:
        root, moments = outcomes.whitened_moments()
        x, weights, best = outcomes.x, outcomes.weights, np.inf
        covariances = _pooled(moments, weights, _by_size(x, moments, self.count))
        least = min(max(_SMALLEST_LEAF, _HORIZONS_IN_A_LEAF * outcomes.horizon / len(x)), 0.5)
        for _ in range(_ROUNDS):
            leaves, regimes = _grow_tree(x, _losses(moments, covariances), weights, least)
            regimes = np.unique(regimes, return_inverse=True)[1]
            picked = regimes[_leaf_of(x, leaves)]
            covariances = _pooled(moments, weights, picked)
            loss = float(weights @ _losses(moments, covariances)[np.arange(len(x)), picked])
            if loss > best - 1e-6:
                break
            self.leaves_, self.regimes_, best = leaves, regimes, loss
            self.covariances_: Array = root @ covariances @ root.T

    def path(self, history: History) -> Path:
        regimes = self.regimes_[_leaf_of(history.x, self.leaves_)]
        return CovariancePath.of(history, lambda rows: self.covariances_[regimes[rows]])


def _by_size(x: Array, moments: Array, count: int) -> Indices:
    """Return the first regimes: equal shares of the origins, by the size that x predicts."""
    sizes, u = np.log(diagonals(moments).mean(axis=1) + 1e-3), with_intercept(x)
    predicted = (u @ np.linalg.lstsq(u, sizes, rcond=1e-8)[0]).round(9)
    cuts = np.quantile(predicted, np.arange(1, count) / count)
    return np.asarray(np.digitize(predicted, cuts, right=True))


def _pooled(moments: Array, weights: Array, picked: Indices) -> Array:
    members, n = weights * (picked == np.arange(picked.max() + 1)[:, None]), moments.shape[1]
    prior = (n + 1) / len(moments)
    sums = np.tensordot(members, moments, axes=1) + prior * np.eye(n)
    pooled: Array = sums / (members.sum(axis=1) + prior)[:, None, None]
    return pooled


def _losses(moments: Array, covariances: Array) -> Array:
    """Return twice each origin's negative log-likelihood in each regime, less a constant."""
    distances = np.tensordot(moments, np.linalg.inv(covariances), axes=((1, 2), (1, 2)))
    losses: Array = distances + np.linalg.slogdet(covariances)[1]
    return losses


def _grow_tree(x: Array, losses: Array, weights: Array, least: float) -> tuple[Array, Indices]:
    """Return the leaves, as (L, 2, p) bounds, and the regime of least loss in each."""
    from sklearn.tree import DecisionTreeClassifier

    leaves = np.outer([-np.inf, np.inf], np.ones(x.shape[1]))[None]
    if x.shape[1]:
        count = 2 * losses.shape[1]
        classifier = DecisionTreeClassifier(
            max_leaf_nodes=count, min_weight_fraction_leaf=least, random_state=0
        )
        leaves = np.array(
            _boxes(classifier.fit(x, losses.argmin(axis=1), weights).tree_, leaves[0])
        )
    members = weights * (_leaf_of(x, leaves) == np.arange(len(leaves))[:, None])
    return leaves, (members @ losses).argmin(axis=1)


def _boxes(tree: Any, box: Array, node: int = 0) -> list[Array]:
    if tree.children_left[node] < 0:
        return [box]
    left, right = box.copy(), box.copy()
    left[1, tree.feature[node]] = right[0, tree.feature[node]] = tree.threshold[node]
    below = _boxes(tree, left, tree.children_left[node])
    return below + _boxes(tree, right, tree.children_right[node])


def _leaf_of(x: Array, leaves: Array) -> Indices:
    inside = ((leaves[:, 0] < x[:, None]) & (x[:, None] <= leaves[:, 1])).all(axis=2)
    return np.asarray(inside.argmax(axis=1))

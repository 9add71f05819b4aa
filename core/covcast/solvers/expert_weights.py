"""The weights of a sum of covariance forecasts, by the likelihood of a Student distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from covcast._numerics.arrays import Array
from covcast._numerics.stacks import Stack

_FREEDOM = 6.0
# The start is close, and sampling error is larger than what further steps would change.
_STEPS = 3
# In one step a weight keeps at least this share of itself, so it never reaches zero.
_LEAST_KEPT = 0.15


@dataclass(frozen=True, eq=False)
class Experts:
    """Several forecasts for each of several days, which may share columns.

    Expert e is A A' + diag(`diagonals`[:, e]), where A holds those of `columns` (days, n, m) that
    `members`[e] marks with 1. `diagonals` is (days, experts, n).
    """

    columns: Array
    members: Array
    diagonals: Array

    def mix(self, weights: Array) -> Stack:
        """Return the weighted sum, without the columns that have no weight."""
        scales = np.sqrt(weights @ self.members)
        columns = self.columns if scales.all() else np.compress(scales > 0, self.columns, axis=2)
        return Stack(columns * scales[scales > 0], weights @ self.diagonals)


def fit_expert_weights(
    samples: Sequence[tuple[Experts, Array]], prior: Array, firmness: float
) -> Array:
    """Return positive weights that sum to one.

    Each sample pairs forecasts with their outcomes (days, n, k), which may have gaps. The weights
    maximise the outcomes' mean log-likelihood, less firmness / 2 * sum (w - prior)^2 / prior. They
    are free in scale until the end, because a Student fit and a covariance differ in scale.
    """
    weights, count = prior, sum(y.shape[0] * y.shape[2] for _, y in samples)
    for _ in range(_STEPS):
        parts = [_derivatives(experts, y, weights) for experts, y in samples]
        gradient, curvature = (np.sum(each, axis=0) / count for each in zip(*parts, strict=True))
        # The penalty is on the proportions alone.
        departure = np.eye(len(prior)) - prior[:, None]
        penalty = departure.T * (firmness / (prior + 0.02)) @ departure + 1e-6 * np.eye(len(prior))
        gradient, curvature = gradient + penalty @ weights, curvature + penalty
        root, least = np.linalg.cholesky(curvature).T, _LEAST_KEPT * weights
        weights = (
            least + nnls(root, root @ (weights - least) - np.linalg.solve(root.T, gradient))[0]
        )
    normalised: Array = weights / weights.sum()
    return normalised


def _derivatives(experts: Experts, y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the gradient of minus the log-likelihood, and the average information matrix."""
    present = np.asarray(np.isfinite(y).all(axis=2))
    y, n = np.where(present[:, :, None], y, 0.0), present.sum(axis=1)[:, None]
    stack, own = experts.mix(weights).among(present), experts.diagonals * present[:, None]
    # `stack.columns` carry the weights, which these shares take out again.
    shares = experts.members / (weights @ experts.members)
    solve, inverse_diagonal, reach = stack.inverse()
    traces = reach @ shares.T + (own @ inverse_diagonal[:, :, None])[:, :, 0]

    solved = solve(y)
    days, series, k = y.shape
    trust = (_FREEDOM + n) / (_FREEDOM - 2 + (solved * y).sum(axis=1))
    loads = (stack.columns.mT @ solved)[:, :, :, None] * shares.T[:, None]
    # moved[t, :, i, e] is expert e's matrix times the solved outcome i.
    moved = (stack.columns @ loads.reshape(days, shares.shape[1], -1)).reshape(days, series, k, -1)
    moved += own.mT[:, :, None] * solved[..., None]
    pulls = np.einsum("tnke,tnk->tke", moved, solved) * trust[:, :, None]
    back = solve(moved.reshape(days, series, -1)).reshape(moved.shape) * trust[:, None, :, None]

    curvature = moved.reshape(-1, len(weights)).T @ back.reshape(-1, len(weights))
    # The Student distribution says little about scale. Leaving a tenth keeps steps in it short.
    scale = (pulls / np.sqrt(_FREEDOM + n)[:, :, None]).reshape(-1, len(weights))
    curvature = (curvature + curvature.T) / 2 - 0.9 * scale.T @ scale
    return (k * traces.sum(axis=0) - pulls.sum(axis=(0, 1))) / 2, curvature / 2

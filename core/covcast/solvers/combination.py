"""Weights for a combination L = sum_k w_k L_k, by a primal-dual interior-point method."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport

_TOLERANCE = 1e-10
_STEPS = 100
_TO_BOUNDARY = 0.99


def fit_combination(
    pivots: Array, counts: Array, quadratic: Array, simplex: bool = False
) -> tuple[Array, FitReport]:
    """Minimise  w'P w / 2 - sum_r c_r log(d_r'w)  over w >= 0, for each of B problems.

    `pivots` holds the d_r as (B, K, R), `counts` is c as (B, R), and `quadratic` is P as
    (B, K, K). With `simplex`, the weights also sum to one.
    """
    batch, k = quadratic.shape[:2]
    size = np.maximum(counts.sum(axis=1), 1e-9)[:, None]
    counts, quadratic = counts / size, quadratic / size[:, :, None]
    w, dual, root = np.full((batch, k), 1 / k), np.ones((batch, k)), np.sqrt(counts)
    todo, steps = np.arange(batch), 0
    while len(todo) and steps < _STEPS:
        steps += 1
        part = slice(None) if len(todo) == batch else todo
        point, price, d = w[part], dual[part], pivots[part]
        scaled = d * (root[part, None, :] / (point[:, None, :] @ d))
        gradient = (quadratic[part] @ point[:, :, None] - scaled @ root[part, :, None])[:, :, 0]
        gap = (point * price).mean(axis=1, keepdims=True)
        push = np.maximum(0.1 * gap, 0.1 * _TOLERANCE) / point
        hessian = quadratic[part] + scaled @ scaled.mT + (price / point)[:, :, None] * np.eye(k)
        solved = np.linalg.solve(hessian, np.stack([push - gradient, np.ones(point.shape)], axis=2))
        step, along = solved[:, :, 0], solved[:, :, 1]
        if simplex:
            step = step - along * (step.sum(axis=1) / along.sum(axis=1))[:, None]
        price_step = push - price - price * step / point
        decrement = (step[:, None, :] @ hessian @ step[:, :, None])[:, 0, 0]
        w[part], dual[part] = _advance(point, step), _advance(price, price_step)
        todo = todo[~((gap[:, 0] < _TOLERANCE) & (decrement < _TOLERANCE))]

    fit = (w[:, None, :] @ quadratic @ w[:, :, None])[:, 0, 0] / 2
    fit -= (counts * np.log(w[:, None, :] @ pivots)[:, 0]).sum(axis=1)
    return w, FitReport(not len(todo), steps, float(fit @ size[:, 0]), int((w < 1e-6).sum()))


def _advance(point: Array, step: Array) -> Array:
    fall = (-step / point).max(axis=1, keepdims=True)
    moved: Array = point + step * (_TO_BOUNDARY / np.maximum(fall, _TO_BOUNDARY))
    return moved

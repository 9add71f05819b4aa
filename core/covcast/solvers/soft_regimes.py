"""The weights of a mixture of precisions, affine in the features, by SciPy's SLSQP."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport


def fit_mixture(
    moments: Array, u: Array, weights: Array, precisions: Array, ridge: float
) -> tuple[Array, FitReport]:
    """Return (b; A), (p + 1, K), that minimises the weighted mean of (tr(M P) - log det P) / 2
    plus ridge * ||A||^2, where P = sum_k (b + x A)_k precisions[k] and u = (1, x).

    The K weights sum to one, and none is negative for any x in [-1, 1].
    """
    from scipy.optimize import LinearConstraint, minimize

    count, p = len(precisions), u.shape[1] - 1
    traces = np.tensordot(moments, precisions, axes=((1, 2), (1, 2)))
    # The variables are each weight's least value, and its slopes' positive and negative parts.
    # None is negative, which is all that keeps the weights from being so.
    lift = np.vstack([np.ones(2 * p + 1), np.hstack([np.zeros((p, 1)), np.eye(p), -np.eye(p)])])

    def objective(point: Array) -> tuple[float, Array]:
        coef = lift @ point.reshape(-1, count)
        mixed = np.tensordot(shares := u @ coef, precisions, axes=1)
        losses = (shares * traces).sum(axis=1) - np.linalg.slogdet(mixed)[1]
        slopes = traces - np.tensordot(np.linalg.inv(mixed), precisions, axes=((1, 2), (1, 2)))
        gradient = (u.T * weights) @ slopes / 2
        gradient[1:] += 2 * ridge * coef[1:]
        value = weights @ losses / 2 + ridge * (coef[1:] ** 2).sum()
        return float(value), (lift.T @ gradient).ravel()

    totals = np.eye(p + 1)[0]
    result = minimize(
        objective,
        np.r_[np.full(count, 1 / count), np.zeros(2 * p * count)],
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * ((2 * p + 1) * count),
        constraints=LinearConstraint(np.kron(lift, np.ones(count)), totals, totals),
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    report = FitReport(bool(result.success), result.nit, float(result.fun))
    return lift @ result.x.reshape(-1, count), report

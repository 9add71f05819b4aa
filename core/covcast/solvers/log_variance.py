"""The fit of the diagonal predictor, log variance = theta'f, by Newton's method."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport

_TOLERANCE = 1e-10
_NEWTON_STEPS = 100
_HALVINGS = 50
_NEAR = 0.01


def fit_log_variance(
    squares: Array,
    features: Array,
    weights: Array,
    ridge: Array,
    start: Array,
    max_iterations: int | None = None,
) -> tuple[Array, FitReport]:
    """Minimise  sum_t w_t (eta_t + s_t exp(-eta_t)) / 2 + sum_k ridge_k theta_k^2  for each of
    G independent problems, where eta = theta'f.

    `squares` is (G, T) and `start` is (G, k). `features` is (G, k, T), `weights` is (G, T) and
    `ridge` is (G, k), or each without its first axis if the problems share it.
    """
    count, k = start.shape
    features = np.broadcast_to(features, (count, k, squares.shape[1]))
    weights, ridge = np.broadcast_to(weights, squares.shape), np.broadcast_to(ridge, start.shape)
    fits = [
        _newton(*problem, max_iterations or _NEWTON_STEPS)
        for problem in zip(squares, features, weights, ridge, start, strict=True)
    ]
    reports = [report for _, report in fits]
    return np.array([theta for theta, _ in fits]), FitReport(
        all(report.converged for report in reports),
        max(report.iterations for report in reports),
        sum(report.objective for report in reports),
    )


def _newton(
    squares: Array, features: Array, weights: Array, ridge: Array, theta: Array, most: int
) -> tuple[Array, FitReport]:
    weighted, mean = weights * squares, features @ weights

    def evaluate(point: Array) -> tuple[float, Array]:
        ratios = weighted * np.exp(np.minimum(-(point @ features), 300.0))
        return float((mean @ point + ratios.sum()) / 2 + ridge @ point**2), ratios

    value, ratios = evaluate(theta)
    previous = decrement = np.inf
    for iteration in range(1, most + 1):
        gradient = (mean - features @ ratios) / 2 + 2 * ridge * theta
        # Near the optimum the last Hessian serves, as long as each step still gains two digits.
        if not decrement < min(_NEAR, previous / 100):
            scaled = features * np.sqrt(ratios)
            hessian = scaled @ scaled.T / 2 + np.diag(2 * ridge + 1e-11)
        step = -np.linalg.solve(hessian, gradient)
        previous, decrement = decrement, -float(gradient @ step)
        if decrement < _TOLERANCE:
            return theta + step, FitReport(True, iteration, value - decrement / 2)
        for length in 0.5 ** np.arange(_HALVINGS):
            trial, trial_ratios = evaluate(theta + length * step)
            if trial <= value - 0.1 * length * decrement:
                theta, value, ratios = theta + length * step, trial, trial_ratios
                break
        else:
            break
    return theta, FitReport(False, iteration, value)

"""The paper's L-BFGS-B formulation of the regression fit, with two matrix products a step."""

import numpy as np
from scipy.optimize import minimize


def fit_lbfgs(y, x, ridge, epsilon=1e-6):
    """Return the objective reached. A = A+ - A-, and b = (A+ + A-) 1 + epsilon + b+, all >= 0."""
    (rows, n), p = y.shape, x.shape[1]
    u = np.column_stack([np.ones(rows), x])
    products = (u[:, :, None] * y[:, None, :]).reshape(rows, -1)
    below, own, bounded = np.tril_indices(n, -1), np.arange(n), (2 * p + 1) * n

    def objective(point):
        spare, plus, minus = np.split(point[:bounded].reshape(-1, n), [1, p + 1])
        theta = np.vstack([spare + epsilon + (plus + minus).sum(axis=0), plus - minus])
        coef = np.zeros((p + 1, n, n))
        coef[:, *below], coef[:, own, own] = point[bounded:].reshape(p + 1, -1), theta
        diagonal, z = u @ theta, products @ coef.reshape(-1, n)
        value = (np.vdot(z, z) / 2 - np.log(diagonal).sum()) / rows + ridge * np.vdot(
            coef[1:], coef[1:]
        )
        gradient = (products.T @ z).reshape(coef.shape) / rows
        gradient[1:] += 2 * ridge * coef[1:]
        by_theta = gradient[:, own, own] - u.T @ (1 / diagonal) / rows
        b, a = by_theta[:1], by_theta[1:]
        return value, np.concatenate(
            [np.vstack([b, b + a, b - a]).ravel(), gradient[:, *below].ravel()]
        )

    # It starts from the identity; the constant predictor is no quicker.
    start = np.zeros(bounded + (p + 1) * len(below[0]))
    start[:n] = 1.0
    bounds = [(0, None)] * bounded + [(None, None)] * (len(start) - bounded)
    options = {"maxiter": 100_000, "maxfun": 100_000}
    return minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).fun

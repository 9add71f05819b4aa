"""The fit of covariance = exp(Z_0 + sum_k x_k Z_k), by SciPy's L-BFGS-B."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport


def matrix_exponential(matrices: Array) -> Array:
    """Return the exponential of each symmetric matrix."""
    values, vectors = np.linalg.eigh(matrices)
    result: Array = vectors * np.exp(values)[..., None, :] @ vectors.mT
    return result


def fit_log_linear(
    moments: Array, u: Array, weights: Array, ridge: float
) -> tuple[Array, FitReport]:
    """Return the Z_k, (p + 1, n, n), that minimise the weighted mean of (tr Z + tr(M exp(-Z))) / 2
    plus ridge * sum_{k > 0} ||Z_k||^2, where Z = sum_k u_k Z_k and u = (1, x).
    """
    from scipy.optimize import minimize

    n, penalty = moments.shape[1], ridge * (np.arange(u.shape[1]) > 0)[:, None, None]
    values, vectors = np.linalg.eigh(np.tensordot(weights, moments, axes=1))
    start = np.zeros((u.shape[1], n, n))
    start[0] = vectors * np.log(values) @ vectors.T
    # In this basis the Hessian is near the identity, however alike the features are.
    curvature = (u.T * weights) @ u / 2 + np.diag(2 * penalty.ravel() + 1e-9)
    basis = np.linalg.inv(np.linalg.cholesky(curvature)).T

    def coefficients(point: Array) -> Array:
        return start + np.tensordot(basis, point.reshape(start.shape), axes=1)

    def objective(point: Array) -> tuple[float, Array]:
        coef = coefficients(point)
        logs, axes = np.linalg.eigh(np.tensordot(u, coef, axes=1))
        rotated, precisions = axes.mT @ moments @ axes, np.exp(-np.maximum(logs, -200))
        losses = (logs + precisions * np.einsum("tii->ti", rotated)).sum(axis=1)
        # The derivative of exp(-Z) scales each entry by a divided difference of the eigenvalues.
        gaps = np.maximum(np.abs(logs[:, :, None] - logs[:, None, :]), 1e-12)
        larger = np.maximum(precisions[:, :, None], precisions[:, None, :])
        slopes = np.eye(n) + axes @ (rotated * larger * np.expm1(-gaps) / gaps) @ axes.mT
        gradient = np.tensordot(u.T * weights, slopes, axes=1) / 2 + 2 * penalty * coef
        value = weights @ losses / 2 + (penalty * coef**2).sum()
        return float(value), np.tensordot(basis.T, (gradient + gradient.mT) / 2, axes=1).ravel()

    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    result = minimize(objective, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)  # type: ignore[call-overload]
    converged = bool(np.abs(result.jac).max() < 1e-4)
    return coefficients(result.x), FitReport(converged, result.nit, float(result.fun))

"""Precision matrices on a graph, held together by a Laplacian penalty, by ADMM."""

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport

_TOLERANCE, _STEPS = 1e-9, 20_000


def fit_stratified(
    sums: Array, shares: Array, laplacian: Array, smoothing: float
) -> tuple[Array, FitReport]:
    """Return the precisions P (K, n, n) that minimise

        sum_k (tr(S_k P_k) - w_k log det P_k) / 2 + smoothing * sum_edges ||P_k - P_l||^2.

    `sums` holds the S_k, `shares` the w_k, and `laplacian` is the graph's, (K, K).
    """
    frequencies, modes = np.linalg.eigh(laplacian)
    smooth = np.tile(np.eye(sums.shape[1]), (len(sums), 1, 1))
    dual, step = np.zeros(sums.shape), 0.5 / len(sums)
    for iteration in range(1, _STEPS + 1):
        # Each node's own problem is solved by the root of a quadratic in each eigenvalue.
        values, vectors = np.linalg.eigh(smooth - dual - sums / (2 * step))
        values = (values + np.sqrt(values**2 + 2 * shares[:, None] / step)) / 2
        own, previous = vectors * values[:, None, :] @ vectors.mT, smooth
        damping = modes / (1 + 2 * smoothing * frequencies / step) @ modes.T
        smooth = np.tensordot(damping, own + dual, axes=1)
        dual += own - smooth
        apart, moved = np.abs(own - smooth).max(), np.abs(smooth - previous).max()
        if converged := bool(max(apart, moved) < _TOLERANCE):
            break
        if iteration % 20 == 0 and not 0.2 < apart / (moved + 1e-300) < 5:
            factor = 2.0 if apart > moved else 0.5
            step, dual = step * factor, dual / factor
    fit = ((sums * smooth).sum() - shares @ np.linalg.slogdet(smooth)[1]) / 2
    penalty = smoothing * (smooth * np.tensordot(laplacian, smooth, axes=1)).sum()
    return smooth, FitReport(converged, iteration, float(fit + penalty))

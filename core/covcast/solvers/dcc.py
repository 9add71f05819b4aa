"""Engle's dynamic conditional correlation: the search for its two parameters."""

from collections.abc import Callable

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.report import FitReport

_MOST_PERSISTENT = 0.9995


def fit_dcc(loss: Callable[[float, float], float]) -> tuple[Array, FitReport]:
    """Return the (a, b) that minimise `loss`, with a > 0, b > 0 and a + b < 1."""
    from scipy.optimize import minimize

    def parameters(point: Array) -> Array:
        news, forgetting = np.exp(point)
        return np.array([news, (1 - news) * (1 - forgetting)])

    def objective(point: Array) -> float:
        return loss(*parameters(point))

    result = minimize(  # type: ignore[call-overload]
        objective,
        np.log([0.015, 0.01]),
        method="COBYQA",
        bounds=np.log([(1e-4, 0.3), (1 - _MOST_PERSISTENT, 0.9)]),
        options={"initial_tr_radius": 0.7, "final_tr_radius": 0.02},
    )
    return parameters(result.x), FitReport(bool(result.success), result.nfev, float(result.fun))

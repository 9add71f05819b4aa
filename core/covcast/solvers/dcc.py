"""Engle's dynamic conditional correlation: the search for its two parameters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from covcast._arrays import Array
from covcast.solvers.report import FitReport

_MOST_PERSISTENT = 0.9995


def fit_dcc(loss: Callable[[float, float], float]) -> tuple[Array, FitReport]:
    """Return the (a, b) that minimise `loss`, with a > 0, b > 0 and a + b < 1."""

    def parameters(point: Array) -> Array:
        news, forgetting = np.exp(point)
        return np.array([news, (1 - news) * (1 - forgetting)])

    radii: Any = {"initial_tr_radius": 0.7, "final_tr_radius": 0.02}
    result = minimize(
        lambda point: loss(*parameters(point)),
        np.log([0.015, 0.01]),
        method="COBYQA",
        bounds=Bounds(np.log([1e-4, 1 - _MOST_PERSISTENT]), np.log([0.3, 0.9])),
        options=radii,
    )
    return parameters(result.x), FitReport(bool(result.success), result.nfev, float(result.fun))

"""The paper's way to fit a horizon: one record for each of the next H outcomes."""

import numpy as np
from numpy.typing import ArrayLike

from covcast._numerics.arrays import Array
from covcast._numerics.checks import check_count
from covcast.errors import DataError


def replicate(y: ArrayLike, x: ArrayLike, horizon: int) -> tuple[Array, Array]:
    """Pair x[t] with each of y[t], ..., y[t + horizon - 1], for every t with all of them.

    Returns (y, x) with (N - horizon + 1) * horizon rows, ordered by t. `fit(y, x, horizon=H)`
    solves the same problem without making these rows. Never give them to a moving average: each
    outcome stands in them many times, so the average would see the future.

    >>> y, x = cc.replicate([1, 2, 3], [0.1, 0.2, 0.3], horizon=2)
    >>> y.tolist(), x.tolist()
    ([1.0, 2.0, 2.0, 3.0], [0.1, 0.1, 0.2, 0.2])
    """
    check_count("horizon", horizon)
    outcomes, features = np.asarray(y, dtype=float), np.asarray(x, dtype=float)
    if len(outcomes) != len(features):
        raise DataError(f"y has {len(outcomes)} rows and x has {len(features)}; they must match.")
    if horizon > len(outcomes):
        raise DataError(f"Horizon {horizon} needs at least {horizon} rows; y has {len(outcomes)}.")
    origins = np.arange(len(outcomes) - horizon + 1)
    reached = np.add.outer(origins, np.arange(horizon)).ravel()
    return outcomes[reached], features[origins.repeat(horizon)]

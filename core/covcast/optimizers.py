"""A forecast's covariance in the scale and order that PyPortfolioOpt and Riskfolio-Lib expect.

Both read a matrix by position and ignore its labels, so one in another order gives wrong weights
without an error. Neither package is needed to import this module.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from covcast.forecast import Forecast

__all__ = ["for_pypfopt", "for_riskfolio"]


def for_pypfopt(
    forecast: Forecast,
    expected_returns: "pd.Series[float] | None" = None,
    frequency: int | None = None,
) -> pd.DataFrame:
    """Return the annual covariance (n, n), in the order of the annual `expected_returns`.

    frequency: the periods in a year, as given to PyPortfolioOpt's return models. By default, the
        forecast's own: 252, or 365 for a market that never closes.

    >>> from covcast.optimizers import for_pypfopt
    >>> forecast = cc.RiskModel("ewma").fit(returns).forecast(returns)
    >>> list(for_pypfopt(forecast, pd.Series({"C": 0.08, "A": 0.05})))
    ['C', 'A']
    """
    assets = forecast.assets if expected_returns is None else expected_returns.index
    return _in_order(forecast, assets) * (frequency or forecast.periods("annual"))


def for_riskfolio(forecast: Forecast, returns: pd.DataFrame) -> pd.DataFrame:
    """Return the daily covariance (n, n), in the order of the columns of a Portfolio's `returns`.

    >>> from covcast.optimizers import for_riskfolio
    >>> forecast = cc.RiskModel("ewma").fit(returns).forecast(returns)
    >>> list(for_riskfolio(forecast, returns[["B", "A"]]))
    ['B', 'A']
    """
    return _in_order(forecast, returns.columns)


def _in_order(forecast: Forecast, assets: Iterable[Any]) -> pd.DataFrame:
    labels = list(assets)
    matrix = forecast.select(str(label) for label in labels).covariance
    return pd.DataFrame(matrix.to_numpy(copy=True), labels, labels)

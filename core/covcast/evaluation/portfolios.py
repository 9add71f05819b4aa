"""Two test portfolios, followed through a backtest's forecasts and returns y (T, n)."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array
from covcast._numerics.checks import check_choice
from covcast.evaluation.folds import Day
from covcast.risk import SIMULATED_DAYS, check_level, fill_residuals, tail_risk

PORTFOLIOS = ("equal-weight", "minimum-variance")
_COLUMNS = ["forecast", "realised", "return", "turnover"]
_FEWEST_RESIDUALS = 250


def follow_portfolios(
    y: Array, dates: pd.DatetimeIndex, scored: Sequence[tuple[int, Day]], horizon: int
) -> dict[str, pd.DataFrame]:
    tables, held = np.full((2, len(y), len(_COLUMNS)), np.nan), np.full((2, y.shape[1]), np.nan)
    for i, forecast in scored:
        if (day := forecast.traded(y[i])) is None:
            continue
        w, weights = np.ones((2, len(day.columns))), np.zeros(held.shape)
        w[1] = day.form.solve(w[0])
        w /= w.sum(axis=1, keepdims=True)
        weights[:, day.columns] = w
        gains = w @ np.nan_to_num(y[i : i + horizon, day.columns]).T
        tables[:, i, 0] = np.sqrt((day.form.times(w) * w).sum(axis=1))
        tables[:, i, 1] = np.sqrt((gains**2).mean(axis=1))
        tables[:, i, 2] = gains.sum(axis=1)
        tables[:, i, 3], held = np.abs(weights - held).sum(axis=1), weights
    return {
        name: pd.DataFrame(table, dates, _COLUMNS)
        for name, table in zip(PORTFOLIOS, tables, strict=True)
    }


def value_at_risk(
    y: Array, days: Sequence[Day | None], horizon: int, level: float, method: str
) -> Array:
    """Return the equal-weight portfolio's VaR on each date."""
    check_level(level)
    check_choice("method", method, ("gaussian", "historical"))
    values, residuals = np.full(len(y), np.nan), np.full(y.shape, np.nan)
    for i, forecast in enumerate(days):
        if forecast is None or (day := forecast.traded(y[i])) is None:
            continue
        n, form = len(day.columns), day.form
        drift = np.zeros(n) if day.mean is None else horizon * day.mean
        # The portfolio's return is `loadings` times a whitened residual.
        loadings = form.whiten(form.times(np.full(n, 1 / n))) * np.sqrt(horizon)
        if method == "gaussian":
            values[i] = NormalDist().inv_cdf(level) * np.linalg.norm(loadings) - drift.mean()
            continue
        move = np.nansum(y[i : i + horizon, day.columns], axis=0) - drift
        residuals[i, day.columns] = form.whiten(move) / np.sqrt(horizon)
        ended = max(i - horizon + 1, 0)
        past = residuals[max(ended - SIMULATED_DAYS - horizon + 1, 0) : ended, day.columns]
        if np.isnan(past).any():
            past = fill_residuals(past[np.isfinite(past).any(axis=1)])
        if len(past) >= _FEWEST_RESIDUALS:
            values[i] = tail_risk(-past @ loadings, level).value_at_risk - drift.mean()
    return values

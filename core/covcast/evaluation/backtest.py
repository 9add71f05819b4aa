"""Forecasts set against what then happened."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array, require_memory
from covcast._numerics.checks import check_choice
from covcast._numerics.covariances import Covariance
from covcast._numerics.matrices import correlation_of
from covcast._numerics.threads import one_thread
from covcast._panel.tables import as_date, dated
from covcast.errors import DataError
from covcast.evaluation.folds import Day
from covcast.evaluation.portfolios import PORTFOLIOS, follow_portfolios, value_at_risk
from covcast.evaluation.statistics import Coverage, Difference, coverage, newey_west
from covcast.forecast import Forecast
from covcast.whiteners.base import LOG_2PI


class Backtest:
    """One forecast for each of `dates`: the one whose `target_start` is that date.

    Made by `walk_forward` and `evaluate`. A forecast is scored on the mean of its `horizon` days,
    by the series observed on each, and not at all if those days run past the returns.
    """

    def __init__(
        self,
        returns: pd.DataFrame,
        days: Sequence[Day | None],
        horizon: int,
        periods_per_year: int,
        warnings: Sequence[str] = (),
    ) -> None:
        self.dates, self.assets = pd.DatetimeIndex(returns.index), list(returns.columns)
        self.horizon, self.periods_per_year, self.warnings = horizon, periods_per_year, warnings
        self._y, self._days = returns.to_numpy(), days
        self._values_at_risk: dict[tuple[float, str], Array] = {}

    @cached_property
    def covariances(self) -> Array:
        """(T, n, n), with NaN rows and columns for the series not forecast on a date."""
        count, n = self._y.shape
        what = f"Holding {count:,} matrices of {n:,} series"
        require_memory(count * n * n, what, "The scores do not need them.")
        result = np.full((count, n, n), np.nan)
        for matrix, day in zip(result, self._days, strict=True):
            if day is not None:
                matrix[day.columns[:, None], day.columns] = day.form.values
        return result

    @cached_property
    def volatilities(self) -> pd.DataFrame:
        """The forecast daily volatilities."""
        variances = np.full(self._y.shape, np.nan)
        for row, day in zip(variances, self._days, strict=True):
            if day is not None:
                row[day.columns] = day.form.variances
        return pd.DataFrame(np.sqrt(variances), self.dates, self.assets)

    def correlation(self, date: Any) -> pd.DataFrame:
        """Return the correlations that were forecast for one of `dates`."""
        (row,) = self.dates.get_indexer(pd.Index([as_date("date", date)]))
        if row < 0 or (day := self._days[int(row)]) is None:
            raise DataError(f"There is no forecast for {date}.")
        names = [self.assets[j] for j in day.columns]
        return pd.DataFrame(correlation_of(day.form.values), names, names)

    @cached_property
    def log_likelihood(self) -> "pd.Series[float]":
        """Each date's Gaussian log-likelihood, constant included."""
        scores = np.full(len(self.dates), np.nan)
        with one_thread():
            for i, day in self._scored():
                scores[i] = _log_likelihood(day.form, self._outcomes(i, day))
        return pd.Series(scores, self.dates)

    @property
    def score(self) -> float:
        """The mean log-likelihood."""
        return float(self.log_likelihood.mean())

    @cached_property
    def variance_ratios(self) -> pd.DataFrame:
        """Realised over forecast variance, for each date and series."""
        realised = np.full(self._y.shape, np.nan)
        for i, day in self._scored():
            y = self._outcomes(i, day)
            counts = np.isfinite(y).sum(axis=0)
            realised[i, day.columns] = np.nansum(y**2, axis=0) / np.where(counts, counts, np.nan)
        return pd.DataFrame(realised, self.dates, self.assets) / self.volatilities**2

    @property
    def bias(self) -> "pd.Series[float]":
        """Each series' bias statistic: the root mean square of return over forecast volatility."""
        return self.variance_ratios.mean() ** 0.5

    @property
    def qlike(self) -> float:
        """The mean of log forecast variance plus realised over forecast variance; less wins."""
        losses = self.variance_ratios + 2 * np.log(self.volatilities.to_numpy())
        return float(losses.mean().mean())

    def portfolio(self, name: str) -> pd.DataFrame:
        """Follow the "equal-weight" or "minimum-variance" portfolio, rebalanced each day.

        The columns are its `forecast` and `realised` daily volatility over the horizon, its
        `return` over the horizon, and its `turnover`: the sum of the absolute changes in weight.
        """
        check_choice("A portfolio", name, PORTFOLIOS)
        return self._portfolios[name].copy()

    def value_at_risk(self, level: float = 0.99, method: str = "historical") -> "pd.Series[float]":
        """Return the equal-weight portfolio's VaR over the horizon, "gaussian" or "historical".

        The simulation draws on the residuals of earlier forecasts, so it starts 250 dates late.
        """
        if (level, method) not in self._values_at_risk:
            with one_thread():
                values = value_at_risk(self._y, self._days, self.horizon, level, method)
            self._values_at_risk[level, method] = values
        return pd.Series(self._values_at_risk[level, method], self.dates, copy=True)

    def coverage(self, level: float = 0.99, method: str = "historical") -> Coverage:
        """Count the exceedances of `value_at_risk`, on periods that do not overlap."""
        margin = self._portfolios["equal-weight"]["return"] + self.value_at_risk(level, method)
        return coverage(margin.iloc[:: self.horizon].dropna().to_numpy() < 0, level)

    def compare(self, other: "Backtest") -> Difference:
        """Return our log-likelihood less the other's, where both forecast the same series."""
        if (self.horizon, self.assets) != (other.horizon, other.assets):
            raise DataError("Backtests can be compared only on the same series and horizon.")
        ours, theirs = self.volatilities.notna().align(other.volatilities.notna(), "inner", axis=0)
        paired = (self.log_likelihood - other.log_likelihood).loc[ours.index]
        return newey_west(paired[(ours == theirs).all(axis=1)].dropna().to_numpy(), self.horizon)

    def summary(self) -> "pd.Series[float]":
        """Return the main figures. Risk is annual; VaR is the equal-weight portfolio's, at 99%."""
        figures = {"days": self.log_likelihood.count(), "log-likelihood": self.score}
        figures |= {"QLIKE": self.qlike, "bias, mean of series": self.bias.mean()}
        for name, table in self._portfolios.items():
            figures[f"bias, {name}"] = np.sqrt(((table.realised / table.forecast) ** 2).mean())
        least = self._portfolios["minimum-variance"]
        realised, forecast = (np.sqrt((least[c] ** 2).mean()) for c in ("realised", "forecast"))
        figures["minimum-variance risk"] = realised * np.sqrt(self.periods_per_year)
        figures["minimum-variance realised / forecast"] = realised / forecast
        figures["minimum-variance turnover"] = least.turnover.mean()
        for method in ("gaussian", "historical"):
            tested = self.coverage(0.99, method)
            figures[f"{method} VaR exceeded"] = tested.rate
            figures[f"{method} VaR Kupiec p"] = tested.kupiec
            figures[f"{method} VaR Christoffersen p"] = tested.christoffersen
        return pd.Series(figures, dtype=float)

    def _scored(self) -> list[tuple[int, Day]]:
        complete = self._days[: max(len(self._days) - self.horizon + 1, 0)]
        return [(i, day) for i, day in enumerate(complete) if day is not None]

    def _outcomes(self, i: int, day: Day) -> Array:
        y: Array = self._y[i : i + self.horizon, day.columns]
        return y if day.mean is None else y - day.mean

    @cached_property
    def _portfolios(self) -> dict[str, pd.DataFrame]:
        with one_thread():
            return follow_portfolios(self._y, self.dates, self._scored(), self.horizon)


def evaluate(forecasts: Iterable[Forecast], returns: pd.DataFrame) -> Backtest:
    """Set forecasts of one horizon against the returns.

    Each counts on the first date of the returns after its `as_of`, unless that lies past its
    `target_start`.
    """
    returns, given = dated("returns", returns), sorted(forecasts, key=lambda f: f.as_of)
    if len(horizons := {forecast.horizon for forecast in given}) != 1:
        raise DataError(f"The forecasts must have one horizon; they have {sorted(horizons)}.")
    returns = returns[returns.index > given[0].as_of]
    place = {name: j for j, name in enumerate(returns.columns)}
    days: list[Day | None] = [None] * len(returns)
    for forecast in given:
        row = int(returns.index.searchsorted(forecast.as_of, side="right"))
        known = [name for name in forecast.assets if name in place]
        if row < len(returns) and returns.index[row] <= forecast.target_start and known:
            chosen = forecast.select(known)
            days[row] = Day(np.array([place[name] for name in known]), chosen._form, chosen._mean)
    return Backtest(returns, days, given[0].horizon, given[0].periods_per_year)


def _log_likelihood(form: Covariance, y: Array) -> float:
    seen = np.isfinite(y)
    patterns = seen[:1] if seen.all() else np.unique(seen[seen.any(axis=1)], axis=0)
    total, count = 0.0, 0
    for pattern in patterns:
        rows = y[(seen == pattern).all(axis=1)][:, pattern]
        part = form if pattern.all() else form.take(np.flatnonzero(pattern))
        total += rows.size * LOG_2PI + len(rows) * part.log_det + np.square(part.whiten(rows)).sum()
        count += len(rows)
    return -total / (2 * count) if count else np.nan

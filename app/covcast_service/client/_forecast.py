"""A served forecast, with its labels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Forecast:
    """A served forecast. `labels` holds every other field of the answer, as JSON has it."""

    covariance: pd.DataFrame
    version: int | None
    as_of: pd.Timestamp
    target_start: pd.Timestamp
    target_end: pd.Timestamp
    stale_sessions: int
    excluded: dict[str, str]
    warnings: list[str]
    labels: dict[str, Any] = field(repr=False)

    @property
    def volatility(self) -> "pd.Series[float]":
        return pd.Series(np.sqrt(np.diagonal(self.covariance)), self.covariance.index)

    @property
    def correlation(self) -> pd.DataFrame:
        values = self.covariance.to_numpy() / np.outer(self.volatility, self.volatility)
        np.fill_diagonal(values, 1.0)
        return pd.DataFrame(values, self.covariance.index, self.covariance.columns)


def forecast_of(answer: dict[str, Any]) -> Forecast:
    labels = {
        k: v for k, v in answer.items() if k not in ("covariance", "volatilities", "correlations")
    }
    return Forecast(
        pd.DataFrame(answer["covariance"], answer["assets"], answer["assets"]),
        answer["version"],
        pd.Timestamp(answer["as_of"]),
        pd.Timestamp(answer["target_start"]),
        pd.Timestamp(answer["target_end"]),
        answer["stale_sessions"],
        answer["excluded"],
        answer["warnings"],
        labels,
    )

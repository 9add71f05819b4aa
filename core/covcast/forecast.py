"""A forecast, with everything needed to know what it covers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
import pandas as pd

from covcast._checks import check_choice
from covcast._matrices import correlation_of

Scale = Literal["daily", "horizon", "annual"]


@dataclass(frozen=True, eq=False)
class Forecast:
    """The average daily covariance of the `horizon` sessions from `target_start` to `target_end`.

    It uses nothing dated after `as_of`. `mean` is None unless the model has one. `excluded` gives
    the reason for each series that is left out.
    """

    covariance: pd.DataFrame
    horizon: int
    as_of: pd.Timestamp
    target_start: pd.Timestamp
    target_end: pd.Timestamp
    returns_through: pd.Timestamp
    features_through: pd.Timestamp | None
    periods_per_year: int
    mean: "pd.Series[float] | None" = None
    excluded: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    @property
    def assets(self) -> list[str]:
        return list(self.covariance.columns)

    @property
    def volatility(self) -> "pd.Series[float]":
        """The daily standard deviations."""
        return pd.Series(np.sqrt(np.diagonal(self.covariance.to_numpy())), self.covariance.columns)

    @property
    def correlation(self) -> pd.DataFrame:
        labels = self.covariance.columns
        return pd.DataFrame(correlation_of(self.covariance.to_numpy()), labels, labels)

    def periods(self, scale: Scale) -> int:
        """Return the factor that takes a daily variance or mean to `scale`."""
        check_choice("scale", scale, get_args(Scale))
        return {"daily": 1, "horizon": self.horizon, "annual": self.periods_per_year}[scale]

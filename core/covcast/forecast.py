"""A forecast, with everything needed to know what it covers."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd

from covcast._engine import storage
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.checks import check_choice, listing
from covcast._numerics.covariances import Covariance, LowRank
from covcast._numerics.matrices import correlation_of
from covcast.errors import DataError

Scale = Literal["daily", "horizon", "annual"]


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The daily covariance is exposures covariance exposures' + diag(specific_variance)."""

    exposures: pd.DataFrame
    covariance: pd.DataFrame
    specific_variance: "pd.Series[float]"


@dataclass(frozen=True, eq=False)
class Forecast:
    """The average daily covariance of the `horizon` sessions from `target_start` to `target_end`.

    It uses nothing dated after `as_of`. `excluded` gives the reason for each series left out.
    """

    assets: list[str]
    horizon: int
    as_of: pd.Timestamp
    target_start: pd.Timestamp
    target_end: pd.Timestamp
    returns_through: pd.Timestamp
    features_through: pd.Timestamp | None
    periods_per_year: int
    excluded: Mapping[str, str]
    warnings: Sequence[str]
    _form: Covariance = field(repr=False)
    _mean: Array | None = field(repr=False)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._form.values, self.assets, self.assets, copy=True)

    @property
    def volatility(self) -> "pd.Series[float]":
        """The daily standard deviations."""
        return pd.Series(np.sqrt(self._form.variances), self.assets)

    @property
    def correlation(self) -> pd.DataFrame:
        return pd.DataFrame(correlation_of(self._form.values), self.assets, self.assets)

    @property
    def mean(self) -> "pd.Series[float] | None":
        """The daily mean, if the model has one."""
        return None if self._mean is None else pd.Series(self._mean, self.assets, copy=True)

    @property
    def factors(self) -> FactorModel | None:
        """The low-rank form, if the model has one."""
        if not isinstance(form := self._form, LowRank):
            return None
        names = list(form.factors)
        return FactorModel(
            pd.DataFrame(form.exposures, self.assets, names, copy=True),
            pd.DataFrame(form.factor_covariance, names, names, copy=True),
            pd.Series(form.specific, self.assets, copy=True),
        )

    @property
    def condition_number(self) -> float:
        """The covariance's largest eigenvalue over its smallest."""
        return self._form.condition()

    def periods(self, scale: Scale) -> int:
        """Return the factor that takes a daily variance or mean to `scale`."""
        check_choice("scale", scale, get_args(Scale))
        return {"daily": 1, "horizon": self.horizon, "annual": self.periods_per_year}[scale]

    def select(self, assets: Iterable[str]) -> "Forecast":
        """Return the forecast of these assets, in this order."""
        chosen = list(assets)
        places = self._places(chosen)
        mean = None if self._mean is None else self._mean[places]
        return replace(self, assets=chosen, _form=self._form.take(places), _mean=mean)

    def to_bytes(self) -> bytes:
        """Return the forecast as JSON and plain arrays, which every later release reads."""
        return storage.dump("forecast", {f.name: getattr(self, f.name) for f in fields(self)})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Forecast":
        return cls(**storage.load("forecast", data))

    def _places(self, names: Sequence[str]) -> Indices:
        place = {name: j for j, name in enumerate(self.assets)}
        if not names:
            raise DataError(f"No asset is named. The assets are {listing(self.assets)}.")
        if unknown := [name for name in names if name not in place]:
            causes = [
                f"{name} is excluded: {self.excluded[name]}."
                if name in self.excluded
                else f"There is no asset {name!r}."
                for name in unknown[:10]
            ]
            raise DataError(f"{' '.join(causes)} The assets are {listing(self.assets)}.")
        if len(set(names)) < len(names):
            twice = pd.Index(names)[pd.Index(names).duplicated()].unique()
            raise DataError(f"{listing(twice)} is named more than once.")
        return np.array([place[name] for name in names])

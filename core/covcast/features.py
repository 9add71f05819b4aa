"""Features: what they are made from, and how they join the returns by date."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covcast._arrays import Array
from covcast._averages import window_sums
from covcast._checks import check_choice, check_count, listing
from covcast.errors import DataError, SpecError
from covcast.maps import ClipMap, FeatureMap, MinMaxMap, QuantileMap

ABS_RETURNS = "abs-returns"
MAPS: dict[str, type[FeatureMap]] = {"quantile": QuantileMap, "min-max": MinMaxMap, "clip": ClipMap}


@dataclass(frozen=True)
class Feature:
    """The mean of `source` over the last `window` sessions, mapped into [-1, 1].

    source: a column of the features, or "abs-returns", the sum of a day's absolute returns.
    map: "quantile", "min-max" or "clip".
    optional: where the source is missing or too old, the mapped feature is 0. Otherwise such
        days are not used.
    """

    source: str
    window: int = 1
    map: str = "quantile"
    optional: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.source, str) and self.source):
            raise SpecError(f"A feature's source must be a column name, not {self.source!r}.")
        check_count("window", self.window)
        check_choice("map", self.map, MAPS)
        check_choice("optional", self.optional, (False, True))

    @property
    def name(self) -> str:
        return self.source if self.window == 1 else f"{self.source}:{self.window}"

    def _values(self, source: Array) -> Array:
        values = np.full(len(source), np.nan)
        if len(source) >= self.window:
            values[self.window - 1 :] = window_sums(source, self.window) / self.window
        return values


def find_column(features: pd.DataFrame | None, source: str) -> "pd.Series[float] | None":
    """Return the values of the column with that name, in any letter case."""
    if features is None:
        return None
    names = [name for name in features.columns if name.casefold() == source.casefold()]
    if source not in names and len(names) != 1:
        return None
    return features[source if source in names else names[0]].dropna()


def missing_source(source: str, features: pd.DataFrame | None) -> DataError:
    given = "none were given" if features is None else f"they have {listing(features.columns)}"
    return DataError(f"The model needs a column {source} in its features, but {given}.")


def outside_sources(features: Sequence[Feature]) -> list[str]:
    """Return the sources that come from the features table, once each."""
    return list(dict.fromkeys(f.source for f in features if f.source != ABS_RETURNS))


def on_sessions(column: "pd.Series[float]", dates: pd.DatetimeIndex, max_age: int) -> Array:
    """Return each date's last value on or before it, or NaN if that is over `max_age` days old."""
    joined = column.reindex(dates, method="ffill", tolerance=pd.Timedelta(days=max_age))
    return joined.to_numpy(dtype=float, copy=True)


def raw_features(
    wanted: Sequence[Feature], returns: pd.DataFrame, features: pd.DataFrame | None, max_age: int
) -> Array:
    """Return the unmapped features as (N + 1, p). Row i is what was known before return i."""
    dates = pd.DatetimeIndex(returns.index)
    sources = {ABS_RETURNS: np.r_[np.nan, np.abs(returns.to_numpy()).sum(axis=1)]}
    for source in outside_sources(wanted):
        column = find_column(features, source)
        if column is None:
            raise missing_source(source, features)
        # Values from before the first return spare the trailing means their warm-up.
        earlier = column[column.index < dates[0]]
        fresh = len(earlier) and (dates[0] - earlier.index[-1]).days <= max_age
        sources[source] = np.r_[earlier if fresh else np.nan, on_sessions(column, dates, max_age)]
    raw = np.empty((len(dates) + 1, len(wanted)), order="F")
    for k, feature in enumerate(wanted):
        raw[:, k] = feature._values(sources[feature.source])[-len(raw) :]
    return raw

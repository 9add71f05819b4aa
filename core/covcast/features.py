"""Features: what they are made from, and how they join the returns by date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array
from covcast._numerics.averages import past_mean, window_sums
from covcast._numerics.checks import check_choice, check_count, listing
from covcast.errors import DataError, SpecError
from covcast.maps import ClipMap, FeatureMap, MinMaxMap, QuantileMap, SpreadMap

ABS_RETURNS, EVERY_COLUMN = "abs-returns", "*"
# Sources that the date alone gives. Each is of the `as_of` date, and so describes the next session.
SEASONS: dict[str, Callable[[pd.DatetimeIndex], Any]] = {
    "season:year-end": lambda d: (d.month == 12) & (d.day >= 21) & ~_year_is_over(d),
    "season:new-year": lambda d: _year_is_over(d) | ((d.month == 1) & (d.day <= 3)),
    "season:quarter-sine": lambda d: np.sin(8 * np.pi * d.day_of_year / 365.25),
    "season:quarter-cosine": lambda d: np.cos(8 * np.pi * d.day_of_year / 365.25),
    "season:thursday": lambda d: d.day_of_week == 3,
    "season:friday": lambda d: d.day_of_week == 4,
    "season:saturday": lambda d: d.day_of_week == 5,
}
# A smaller feature is held back more by the same ridge, and seasons matter less than VIX.
_SEASON_SIZE = 0.5
# A column whose least value is below this share of its median is not taken in logarithms.
_NEAR_ZERO = 0.1
MAPS: dict[str, type[FeatureMap]] = {
    "quantile": QuantileMap,
    "min-max": MinMaxMap,
    "clip": ClipMap,
    "spread": SpreadMap,
}


@dataclass(frozen=True)
class Feature:
    """A statistic of `source` over the last `window` sessions, mapped into [-1, 1].

    source: a column of the features; "*", which stands for each column that they have;
        "abs-returns", the sum of a day's absolute returns; or a season, such as "season:year-end"
        (docs/models.md lists them).
    map: "quantile", "min-max", "clip" or "spread".
    optional: where the source is missing or too old, the mapped feature is 0. Otherwise such
        days are not used.
    statistic: "mean"; "deviation", the latest value less its exponential average, whose half-life
        is `window`; or "surprise", the same of the logarithm. With "*", a column that comes near
        zero in training takes the deviation in place of the surprise.

    >>> cc.Feature("VIX", window=20).name
    'VIX:20'
    """

    source: str
    window: int = 1
    map: str = "quantile"
    optional: bool = False
    statistic: str = "mean"

    def __post_init__(self) -> None:
        if not (isinstance(self.source, str) and self.source):
            raise SpecError(f"A feature's source must be a column name, not {self.source!r}.")
        check_count("window", self.window)
        check_choice("map", self.map, MAPS)
        check_choice("optional", self.optional, (False, True))
        check_choice("statistic", self.statistic, ("mean", "surprise", "deviation"))
        if self.source.startswith("season:"):
            check_choice("A season", self.source, SEASONS)
        if self.statistic == "surprise" and self.source in (ABS_RETURNS, *SEASONS):
            raise SpecError(f"A surprise needs a positive source, and {self.source} can be zero.")

    @property
    def name(self) -> str:
        if self.statistic != "mean":
            return f"{self.source}:{self.statistic}:{self.window}"
        return self.source if self.window == 1 else f"{self.source}:{self.window}"

    def _values(self, source: Array) -> Array:
        if self.statistic != "mean":
            level = source
            if self.statistic == "surprise":
                level = np.log(np.where(source > 0, source, np.nan))
            deviation: Array = level - past_mean(level[:, None], self.window, 0.0, 1e-12)[1:, 0]
            return deviation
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


def expanded(asked: Sequence[Feature], training: pd.DataFrame | None) -> list[Feature]:
    """Replace each feature of every column by one for each column of the training rows."""
    columns = {} if training is None else {str(name): c.dropna() for name, c in training.items()}
    positive = {
        name: c.min() > _NEAR_ZERO * c.median() > 0
        for name, c in columns.items()
        if c.min() < c.max()
    }
    features = []
    for feature in asked:
        if feature.source != EVERY_COLUMN:
            features.append(feature)
            continue
        for name in sorted(positive.keys() - {EVERY_COLUMN, ABS_RETURNS, *SEASONS, ""}):
            logs = feature.statistic != "surprise" or positive[name]
            statistic = feature.statistic if logs else "deviation"
            features.append(replace(feature, source=name, statistic=statistic))
    return features


def outside_sources(features: Sequence[Feature]) -> list[str]:
    """Return the sources that name a column of the features, once each."""
    return list(
        dict.fromkeys(
            f.source for f in features if f.source not in (ABS_RETURNS, EVERY_COLUMN, *SEASONS)
        )
    )


def source_values(
    wanted: Sequence[Feature],
    sizes: "pd.Series[float]",
    features: pd.DataFrame | None,
    later: pd.DatetimeIndex,
    max_age: int,
) -> dict[str, Array]:
    """Return each source on the dates of `sizes` and the `later` sessions, after at least one
    earlier value. A date takes the last value on or before it, up to `max_age` days old.

    `sizes` holds the sum of each day's absolute returns.
    """
    dates, sources = pd.DatetimeIndex(sizes.index.append(later)), {}
    if any(f.source == ABS_RETURNS for f in wanted):
        sources[ABS_RETURNS] = np.r_[np.nan, sizes.ffill(), np.full(len(later), np.nan)]
    for season in SEASONS.keys() & {f.source for f in wanted}:
        sources[season] = _SEASON_SIZE * np.r_[0.0, SEASONS[season](dates)]
    for source in outside_sources(wanted):
        column = find_column(features, source)
        if column is None:
            given = (
                "none were given" if features is None else f"they have {listing(features.columns)}"
            )
            raise DataError(f"The model needs a column {source} in its features, but {given}.")
        column = column[: dates[-1]]
        # One that `expanded` chose was positive in training; a later value that is not is missing.
        if (column <= 0).any() and needs_logarithm(
            [f for f in wanted if f.map != "spread"], source
        ):
            raise DataError(
                f"{source} must be positive, and is {column.min():g} on "
                f"{column.index[int(column.argmin())].date()}. Give its level, not its change."
            )
        joined = column.reindex(dates, method="ffill", tolerance=pd.Timedelta(days=max_age))
        # Values from before the first return spare the trailing statistics their warm-up.
        earlier = column[column.index < dates[0]]
        fresh = len(earlier) and (dates[0] - earlier.index[-1]).days <= max_age
        sources[source] = np.r_[earlier if fresh else np.nan, joined]
    return sources


def needs_logarithm(features: Sequence[Feature], source: str) -> bool:
    return any(f.source == source and f.statistic == "surprise" for f in features)


def _year_is_over(dates: pd.DatetimeIndex) -> Any:
    """Mark the last weekday of December, and any day after it."""
    days_to_next = np.where(dates.day_of_week >= 4, 7 - dates.day_of_week, 1)
    return (dates.month == 12) & (dates.day + days_to_next > 31)

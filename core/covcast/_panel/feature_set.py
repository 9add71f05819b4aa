"""The features of a fitted model, as the rows of x."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array, Mask
from covcast._numerics.averages import observed_mean
from covcast._numerics.checks import listing
from covcast.errors import DataError
from covcast.features import (
    ABS_RETURNS,
    MAPS,
    SEASONS,
    Feature,
    expanded,
    find_column,
    outside_sources,
    source_values,
)
from covcast.maps import FeatureMap

NO_SESSIONS = pd.DatetimeIndex([]).as_unit("ns")
_HALF_LIVES = 30


@dataclass(frozen=True)
class FeatureSet:
    """Each feature with its map into [-1, 1], and each outside source's range in training."""

    features: Sequence[Feature]
    maps: Sequence[FeatureMap]
    ranges: Mapping[str, Sequence[float]]
    max_age: int

    @classmethod
    def fit(
        cls,
        asked: Sequence[Feature],
        max_age: int,
        y: Array,
        dates: pd.DatetimeIndex,
        features: pd.DataFrame | None,
    ) -> "FeatureSet":
        """Fit the maps on the days of the training returns y."""
        asked = expanded(asked, None if features is None else features[dates[0] : dates[-1]])
        absent = [s for s in outside_sources(asked) if find_column(features, s) is None]
        wanted = [f for f in asked if not (f.optional and f.source in absent)]
        sizes = _sizes(wanted, y, dates)
        sources = source_values(wanted, sizes, features, NO_SESSIONS, max_age)
        raw = _raw(wanted, sources, len(y) + 1)[:-1]
        if not (usable := _usable(wanted, raw)).any():
            names = [f.name for f in wanted if not f.optional]
            raise DataError(
                f"No day from {dates[0].date()} to {dates[-1].date()} has "
                f"{listing(names)}. The features must overlap the returns by more than their "
                "longest trailing window."
            )
        kept = [k for k, f in enumerate(wanted) if _occurs(f, raw[usable, k])]
        wanted, maps = [wanted[k] for k in kept], [MAPS[wanted[k].map]() for k in kept]
        for k, feature_map in zip(kept, maps, strict=True):
            feature_map.fit(raw[usable, k])
        seen = {s: sources[s][-len(y) - 1 :] for s in outside_sources(wanted)}
        ranges = {s: [float(np.nanmin(v)), float(np.nanmax(v))] for s, v in seen.items()}
        return cls(wanted, maps, ranges, max_age)

    @property
    def required(self) -> set[str]:
        """The sources without which a day cannot be used."""
        return {feature.source for feature in self.features if not feature.optional}

    @property
    def memory(self) -> int:
        """The number of sessions beyond which no feature looks back, or by less than 1e-9."""
        spans = [f.window * (1 if f.statistic == "mean" else _HALF_LIVES) for f in self.features]
        return max(spans, default=0) + 1

    def names(self, lag: int = 0) -> list[str]:
        """Return the name of each column of x."""
        changes = [f"{source}:change" for source in self.ranges] if lag else []
        return [*(feature.name for feature in self.features), *changes]

    def sizes(self, y: Array, dates: pd.DatetimeIndex) -> "pd.Series[float]":
        """Return all that the features need of the returns."""
        return _sizes(self.features, y, dates)

    def sources(
        self, sizes: "pd.Series[float]", features: pd.DataFrame | None, later: pd.DatetimeIndex
    ) -> dict[str, Array]:
        return source_values(self.features, sizes, features, later, self.max_age)

    def raw(self, sources: Mapping[str, Array], rows: int, lag: int) -> Array:
        """Return the unmapped features of the last `rows` origins.

        All sources but the returns are read `lag` sessions after the origin: they are known then.
        """
        raw = _raw(self.features, sources, rows + lag)
        outside = np.array([f.source != ABS_RETURNS for f in self.features], dtype=bool)
        return np.where(outside, raw[lag:], raw[:rows])

    def rows(self, sources: Mapping[str, Array], rows: int, lag: int) -> tuple[Array, Mask]:
        """Return x, and marks for the origins whose required features are all known.

        With a lag, x ends with each outside source's change since the origin.
        """
        raw = self.raw(sources, rows, lag)
        columns = [feature_map.transform(raw[:, k]) for k, feature_map in enumerate(self.maps)]
        for source, (low, high) in self.ranges.items() if lag else ():
            then, now = sources[source][-rows - lag : -lag], sources[source][-rows:]
            # For a positive source this is tanh(log(now / then) / 2).
            size = np.abs(now) + np.abs(then) if low > 0 else high - low
            columns.append(np.clip((now - then) / np.maximum(size, 1e-300), -1, 1))
        x = np.array(columns).reshape(len(columns), rows).T
        return np.nan_to_num(x), _usable(self.features, raw)

    def last_dates(
        self, features: pd.DataFrame | None, through: pd.Timestamp | None = None
    ) -> dict[str, pd.Timestamp]:
        """Return the date of the newest value of each outside source that has one."""
        columns = {source: find_column(features, source) for source in self.ranges}
        known = {s: c[:through].index for s, c in columns.items() if c is not None}
        return {source: dates[-1] for source, dates in known.items() if len(dates)}

    def to_dict(self) -> dict[str, Any]:
        features = [asdict(feature) for feature in self.features]
        return {
            "features": features,
            "maps": self.maps,
            "ranges": self.ranges,
            "max_age": self.max_age,
        }

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> "FeatureSet":
        features = [Feature(**settings) for settings in state["features"]]
        return cls(features, state["maps"], state["ranges"], state["max_age"])


def _sizes(features: Sequence[Feature], y: Array, dates: pd.DatetimeIndex) -> "pd.Series[float]":
    if all(feature.source != ABS_RETURNS for feature in features):
        return pd.Series(np.nan, dates)
    return pd.Series(observed_mean(np.abs(y), axis=1, default=np.nan) * y.shape[1], dates)


def _raw(features: Sequence[Feature], sources: Mapping[str, Array], rows: int) -> Array:
    raw = np.empty((rows, len(features)), order="F")
    for k, feature in enumerate(features):
        raw[:, k] = feature._values(sources[feature.source])[-rows:]
    return raw


def _occurs(feature: Feature, values: Array) -> bool:
    return bool(
        np.nan_to_num(values).any() if feature.source in SEASONS else np.isfinite(values).any()
    )


def _usable(features: Sequence[Feature], raw: Array) -> Mask:
    required = np.array([not feature.optional for feature in features], dtype=bool)
    return np.asarray(~np.isnan(raw[:, required]).any(axis=1))

"""Turns dated returns and raw features into the history that whiteners see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from covcast._arrays import Array, Mask
from covcast._checks import listing
from covcast.errors import DataError
from covcast.features import MAPS, Feature, find_column, outside_sources, raw_features
from covcast.maps import FeatureMap
from covcast.spec import Spec
from covcast.whiteners.history import History


@dataclass(frozen=True)
class Timeline:
    """`usable` (N + 1,) marks the rows for which every required feature is known."""

    history: History
    usable: Mask
    dates: pd.DatetimeIndex


@dataclass(frozen=True)
class FeatureSet:
    """The features that a fitted model uses, each with its map into [-1, 1]."""

    features: Sequence[Feature]
    maps: Sequence[FeatureMap]
    max_age: int

    @classmethod
    def fit(cls, spec: Spec, returns: pd.DataFrame, features: pd.DataFrame | None) -> "FeatureSet":
        absent = [s for s in outside_sources(spec.features) if find_column(features, s) is None]
        wanted = [f for f in spec.features if not (f.optional and f.source in absent)]
        raw = raw_features(wanted, returns, features, spec.max_feature_age)[:-1]
        raw = raw[_usable(wanted, raw, returns)]
        kept = [k for k in range(len(wanted)) if not np.isnan(raw[:, k]).all()]
        maps = [MAPS[wanted[k].map]().fit(raw[:, k]) for k in kept]
        return cls([wanted[k] for k in kept], maps, spec.max_feature_age)

    def raw(self, returns: pd.DataFrame, features: pd.DataFrame | None) -> Array:
        return raw_features(self.features, returns, features, self.max_age)

    def mapped(self, raw: Array) -> Array:
        x = np.empty(raw.shape, order="F")
        for k, feature_map in enumerate(self.maps):
            x[:, k] = feature_map.transform(raw[:, k])
        return np.nan_to_num(x, copy=False)

    def timeline(self, returns: pd.DataFrame, features: pd.DataFrame | None) -> Timeline:
        raw, dates = self.raw(returns, features), pd.DatetimeIndex(returns.index)
        usable = _usable(self.features, raw, returns)
        y = np.ascontiguousarray(returns.to_numpy())
        history = History(y, self.mapped(raw), list(returns.columns), dates, int(usable.argmax()))
        return Timeline(history, usable, dates)

    def last_dates(self, features: pd.DataFrame | None) -> dict[str, pd.Timestamp | None]:
        """Return the date of each outside source's newest value."""
        columns = {s: find_column(features, s) for s in outside_sources(self.features)}
        return {s: c.index[-1] if c is not None and len(c) else None for s, c in columns.items()}


def _usable(features: Sequence[Feature], raw: Array, returns: pd.DataFrame) -> Mask:
    required = np.array([not feature.optional for feature in features], dtype=bool)
    usable: Mask = ~np.isnan(raw[:, required]).any(axis=1)
    if not usable.any():
        never = np.isnan(raw).all(axis=0) & required
        names = [
            f.name
            for f, bad in zip(features, never if never.any() else required, strict=True)
            if bad
        ]
        raise DataError(
            f"No day from {returns.index[0].date()} to {returns.index[-1].date()} has "
            f"{listing(names)}. The features must overlap the returns by more than their longest "
            "trailing window."
        )
    return usable

"""The checked tables that a model is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from covcast._panel.events import Events
from covcast._panel.tables import as_pandas, dated
from covcast.errors import DataError


@dataclass(frozen=True, eq=False)
class Inputs:
    """Dated tables, oldest row first. Only `events` may hold dates in the future."""

    returns: pd.DataFrame
    features: pd.DataFrame | None = None
    events: Events | None = None
    series_features: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        returns: object,
        features: object = None,
        events: object = None,
        series_features: object = None,
        through: pd.Timestamp | None = None,
    ) -> "Inputs":
        """Check a user's tables, and drop their rows after `through`."""
        return cls(
            dated("returns", returns)[:through],
            None if features is None else dated("features", features)[:through],
            None if events is None else Events.of(as_pandas(events)),
            _series_features(series_features, through),
        )


def _series_features(given: object, through: pd.Timestamp | None) -> dict[str, pd.DataFrame]:
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame) and given.columns.nlevels == 2:
        given = {name: given[name] for name in given.columns.unique(0)}
    if not isinstance(given, Mapping):
        raise DataError(
            "series_features must map each name, such as volume, to a dated table with a column "
            f"for each series; it is a {type(given).__name__}."
        )
    names = [str(name).strip().casefold().replace(" ", "_") for name in given]
    if len(set(names)) < len(names):
        raise DataError(f"series_features names one feature twice: {list(given)}.")
    return {
        name: dated(f"The series feature {name}", table)[:through]
        for name, table in zip(names, given.values(), strict=True)
    }

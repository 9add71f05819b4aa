"""Events as cells, so that they have revisions like any other data.

An event is the cell of its date and series (blank for the whole market), in the field that is its
kind. The cell's value is 4 (2^20 w + k) + t, where w and k are the ordinals of `withdrawn_on` and
`known_on` (0 for none), and t is the place of its timing in TIMINGS.
"""

import datetime as dt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from covcast_service.store import datasets
from covcast_service.store.database import Transaction

KEY = ["date", "series", "kind"]
TIMINGS = ("", "before-open", "after-close", "during-session")
_EPOCH = dt.date(1970, 1, 1).toordinal()
_DAYS = 2**20


def read(
    tx: Transaction,
    name: str,
    revision: int,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> pd.DataFrame:
    """Return the columns date, series, kind, timing and known_on, with a row for each event.

    If any event was withdrawn, there is withdrawn_on too.
    """
    return from_cells(datasets.read_cells(tx, name, revision, first, last))


def from_cells(cells: pd.DataFrame) -> pd.DataFrame:
    rows, columns = np.nonzero(cells.notna().to_numpy(bool))
    days, timings = np.divmod(cells.to_numpy()[rows, columns].astype(np.int64), len(TIMINGS))
    withdrawn, known = np.divmod(days, _DAYS)
    labels = np.array(datasets.labels_of(cells), dtype=str).reshape(-1, 2)
    table = {
        "date": cells.index[rows],
        "series": labels[columns, 1],
        "kind": labels[columns, 0],
        "timing": np.array(TIMINGS)[timings],
        "known_on": _dates(known),
    }
    table |= {"withdrawn_on": _dates(withdrawn)} if withdrawn.any() else {}
    return pd.DataFrame(table).sort_values(KEY, ignore_index=True)


def to_cells(events: pd.DataFrame) -> pd.DataFrame:
    days = _DAYS * _ordinals(events, "withdrawn_on") + _ordinals(events, "known_on")
    timings = np.array([TIMINGS.index(timing) for timing in events["timing"]], dtype=int)
    dates = pd.DatetimeIndex(events["date"], name="date").as_unit("ns")
    labels = list(zip(events["kind"], events["series"], strict=True))
    index, columns = dates.unique().sort_values(), {c: j for j, c in enumerate(sorted({*labels}))}
    values = np.full((len(index), len(columns)), np.nan)
    places = np.array([columns[label] for label in labels], dtype=int)
    values[index.get_indexer(dates), places] = len(TIMINGS) * days + timings
    return pd.DataFrame(values, index, datasets.column_index(list(columns)))


def _dates(ordinals: NDArray[np.int64]) -> pd.Index:
    days = np.where(ordinals > 0, ordinals - _EPOCH, 0).astype("datetime64[D]")
    return pd.DatetimeIndex(days).as_unit("ns").where(ordinals > 0)


def _ordinals(events: pd.DataFrame, column: str) -> NDArray[np.int64]:
    if column not in events:
        return np.zeros(len(events), np.int64)
    days = pd.DatetimeIndex(events[column]).to_numpy("datetime64[D]")
    return np.where(np.isnat(days), 0, days.astype(np.int64) + _EPOCH)

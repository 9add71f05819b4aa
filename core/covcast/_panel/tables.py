"""Checks of the dated tables that a RiskModel takes."""

from typing import Any

import numpy as np
import pandas as pd

from covcast._numerics.checks import listing
from covcast.errors import DataError


def dated(name: str, table: object) -> pd.DataFrame:
    """Return the table as floats, oldest first, with plain dates and text column names."""
    if isinstance(table, pd.Series):
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"{name} must be a DataFrame indexed by date, not {type(table).__name__}.")
    if table.empty:
        raise DataError(f"{name} is empty: its shape is {table.shape}.")
    dates, columns = _dates(name, table.index), pd.Index([str(c) for c in table.columns])
    if columns.has_duplicates:
        raise DataError(f"{name} has two columns named {listing(columns[columns.duplicated()])}.")
    if dates.has_duplicates:
        raise DataError(f"{name} has two rows dated {dates[dates.duplicated()][0].date()}.")
    if text := [
        c for c, kind in zip(columns, table.dtypes, strict=True) if kind.kind not in "fiuO"
    ]:
        raise DataError(f"{name} must hold numbers, and {listing(text)} does not.")
    try:
        values = table.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold numbers: {error}.") from None
    if np.isinf(values).any():
        row, j = np.argwhere(np.isinf(values))[0]
        raise DataError(f"{name} is infinite for {columns[j]} on {dates[row].date()}.")
    return pd.DataFrame(values, dates, columns, copy=False).sort_index()


def as_date(name: str, value: Any) -> pd.Timestamp:
    """Read one date."""
    try:
        date = pd.NaT if isinstance(value, int | float) else pd.Timestamp(value)
    except (TypeError, ValueError):
        date = pd.NaT
    if not isinstance(date, pd.Timestamp):
        raise DataError(f"{name} must be a date, such as 2024-01-31, not {value!r}.")
    return date.tz_localize(None).normalize()


def _dates(name: str, index: "pd.Index[Any]") -> pd.DatetimeIndex:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not isinstance(index, pd.DatetimeIndex):
        try:
            index = pd.to_datetime(index.astype(str), format="%Y-%m-%d")
        except (TypeError, ValueError):
            raise DataError(
                f"{name} must be indexed by date, but its index starts with {index[0]!r}."
            ) from None
    if index.hasnans:
        raise DataError(f"{name} has a row without a date.")
    # A zone is dropped, not converted: a row keeps the date that it has where it was recorded.
    return pd.DatetimeIndex(index).tz_localize(None).normalize().as_unit("ns")

"""Turns a wide or long table into one column for each series, oldest first."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import PurePath

import numpy as np
import pandas as pd

from covcast import DataError
from covcast_service.definitions.reading import Kind, ReadOptions
from covcast_service.errors import listing
from covcast_service.ingest import headers
from covcast_service.ingest.blocks import Block
from covcast_service.ingest.dates import parse_dates
from covcast_service.ingest.headers import Column, key
from covcast_service.ingest.numbers import is_missing, is_number, parse_numbers
from covcast_service.ingest.sheets import require_within
from covcast_service.settings import Settings

Cells = Sequence[Sequence[str]]
_PERCENT = re.compile(r"[(\[](?:in )?%[)\]]$")
_VIX_ALIASES = {"vix", "vixcls", "vixindex"}


@dataclass(frozen=True)
class Shaped:
    """Values as written. `percent` names the series marked so; `kind` is what headings imply."""

    frame: pd.DataFrame
    percent: list[str]
    kind: Kind | None
    notes: list[str]


def shape(block: Block, options: ReadOptions, today: dt.date, limits: Settings) -> Shaped:
    columns, all_percent = headers.read_header(block)
    notes = [*block.sheet.notes, *block.notes]
    cells = _cells(block, max([block.date_column, *(c.position for c in columns)]) + 1, notes)
    dates, said = parse_dates(cells[block.date_column], block.lines, options.date_order, today)
    notes += said
    series_column = _series_column(columns, cells, dates)
    columns = _with_values([c for c in columns if c is not series_column], cells, notes)
    columns = _choose_field(columns, options, series_column is not None, notes)
    if series_column is None:
        columns = _named(columns, block, options, notes)
        columns = [columns[j] for j in _kept([c.series for c in columns], options)]

    names = [c.series or c.label for c in columns]
    numbers = parse_numbers(
        [cells[c.position] for c in columns],
        names,
        block.lines,
        options.decimal,
        block.sheet.separator,
    )
    frame = pd.DataFrame(numbers.values, dates, names)
    percent = [
        name
        for name, sign in zip(names, numbers.signed, strict=True)
        if sign or all_percent or _PERCENT.search(name)
    ]
    if series_column is not None:
        notes.append(f"The table is long: {series_column.label} names each row's series.")
        frame = _widen(frame.iloc[:, 0], cells[series_column.position], block.lines, limits)
        frame = frame.iloc[:, _kept(list(frame.columns), options)]
        percent = list(frame.columns) if percent else []
    frame = _one_row_a_day(frame, notes)
    fields = {c.field for c in columns}
    kind: Kind | None = "prices" if fields <= {*headers.PRICE_FIELDS} else None
    kind = "returns" if fields <= {*headers.RETURN_FIELDS} else kind
    return Shaped(frame, percent, kind, notes + numbers.notes)


def _cells(block: Block, width: int, notes: list[str]) -> Cells:
    """Return the cells by column, once each row is known to line up with the header."""
    short = []
    for line, row in zip(block.lines, block.rows, strict=True):
        if len(row) > width and "".join(row[width:]).strip():
            raise DataError(f"Line {line} has {len(row)} cells, and the header has {width}.")
        if len(row) < width:
            short.append((line, len(row)))
    if short and block.sheet.separator:
        line, count = short[0]
        if block.sheet.separator == " " or (line == block.lines[-1] and len(block.rows) > 1):
            cause = (
                "a gap needs a word such as NA" if line < block.lines[-1] else "it looks cut off"
            )
            raise DataError(f"Line {line} has {count} of {width} cells: {cause}.")
        if max(count for _, count in short) < max(map(len, block.rows)):
            notes.append(f"{len(short):,} lines, from line {line}, end early; the rest is missing.")
    columns = list(zip_longest(*block.rows, fillvalue=""))
    return columns + [("",) * len(block.rows)] * (width - len(columns))


def _is_text(cells: Sequence[str]) -> bool:
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _series_column(columns: list[Column], cells: Cells, dates: pd.DatetimeIndex) -> Column | None:
    repeated = 3 * dates.nunique() <= 2 * len(dates)
    text = [c for c in columns[:20] if c.label and _is_text(cells[c.position][:1000])]
    labelled = [c for c in columns[:20] if key(c.label) in headers.SERIES_LABELS]
    found = [c for c in labelled if repeated or c in text] or (text if repeated else [])
    return min(found, key=lambda c: key(c.label) == "name", default=None)


def _with_values(columns: list[Column], cells: Cells, notes: list[str]) -> list[Column]:
    """Leave out text, row numbers, and the blank columns that trailing separators make."""
    kept, text = [], []
    for column in columns:
        own, unnamed = cells[column.position], not column.label and len(columns) > 1
        counts = own[0].strip() in ("0", "1") and own[-1].strip() == str(int(own[0]) + len(own) - 1)
        if counts and column.position == 0 and key(column.label) in ("", "index", "unnamed0", "id"):
            continue
        if len(own) > 2 and _is_text(own) and len(columns) > 1:
            text.append(column.label)
        elif not unnamed:
            kept.append(column)
        elif not all(map(is_missing, own)):
            raise DataError(f"Column {column.position + 1} has values but no name.")
    if text:
        notes.append(f"{listing(text)} holds text, and is left out.")
    if not kept:
        raise DataError("The table has dates but no column of numbers.")
    return kept


def _choose_field(
    columns: list[Column], options: ReadOptions, long: bool, notes: list[str]
) -> list[Column]:
    """Keep one column for each series: that of --value, or else the best closing price."""
    labels = [c.label for c in columns]
    if options.value is not None:
        if chosen := [c for c in columns if key(options.value) in (c.field, key(c.label))]:
            return chosen
        raise DataError(f"There is no field {options.value!r}. The columns are {listing(labels)}.")
    if not long and options.columns and set(options.columns) <= set(labels):
        return [replace(c, series=c.label) for c in columns]
    returns = (*headers.RETURN_FIELDS, "change")
    ranked = [*(returns if options.kind == "returns" else ()), *headers.PRICE_FIELDS]
    ranked += [*headers.RETURN_FIELDS, *headers.PLAIN_FIELDS]
    best: dict[str, Column] = {}
    for field in ranked:
        for column in columns:
            if (column.field or key(column.label) * long) == field:
                first = best.setdefault("" if long else column.series, replace(column, field=field))
                if first.position != column.position and first.field == field:
                    raise DataError(f"The table has duplicate columns named {column.label}.")
    if not best:
        if long and len(columns) > 1:
            raise DataError(f"Set --value to the column that holds the values: {listing(labels)}.")
        return columns
    chosen = sorted(best.values(), key=lambda c: c.position)
    if len(chosen) < len(columns):
        taken = listing([c.label for c in chosen], 3)
        notes.append(f"Of {len(columns)} columns, {taken} is taken; --value takes another field.")
    return chosen


def _named(
    columns: list[Column], block: Block, options: ReadOptions, notes: list[str]
) -> list[Column]:
    if len(columns) > 1:
        if options.series_name:
            raise DataError(f"--series-name names a file's only series, and it has {len(columns)}.")
        if twice := [s for s, count in Counter(c.series for c in columns).items() if count > 1]:
            raise DataError(f"The table has duplicate columns named {listing(twice)}.")
        return columns
    (column,), stem = columns, PurePath(block.sheet.name).stem
    from_file = "VIX" if re.search(r"(?<![a-z])vix(?![a-z0-9])", stem, re.IGNORECASE) else stem
    name = column.series or headers.stated_name(block) or from_file or "value"
    name = headers.clean_name(options.series_name or ("VIX" if key(name) in _VIX_ALIASES else name))
    if name != column.series and not options.series_name:
        notes.append(f"The series is named {name}; --series-name sets another.")
    return [replace(column, series=name)]


def _kept(names: list[str], options: ReadOptions) -> list[int]:
    if not options.columns:
        return list(range(len(names)))
    if not (kept := [names.index(n) for n in dict.fromkeys(options.columns) if n in names]):
        raise DataError(f"There is no series {listing(options.columns)}; it has {listing(names)}.")
    return kept


def _widen(
    values: "pd.Series[float]", labels: Sequence[str], lines: list[int], limits: Settings
) -> pd.DataFrame:
    # A name in another letter case is the same series, and takes its first spelling.
    spellings: dict[str, str] = {}
    cleaned = {label: headers.clean_name(label) for label in dict.fromkeys(labels)}
    cleaned = {k: spellings.setdefault(name.casefold(), name) for k, name in cleaned.items()}
    names = [cleaned[label] for label in labels]
    if "" in cleaned.values():
        raise DataError(f"Line {lines[names.index('')]} has a value but no series.")
    (columns, series), (rows, dates) = pd.factorize(pd.Index(names)), pd.factorize(values.index)
    require_within(limits, columns=len(series), cells=len(series) * len(dates))
    wide, given = np.full((len(dates), len(series)), np.nan), values.to_numpy()
    seen = ~np.isnan(given)
    wide[rows[seen], columns[seen]] = given[seen]
    if len(clashes := np.flatnonzero(seen & (wide[rows, columns] != given))):
        i = clashes[0]
        raise _conflict(names[i], values.index[i], given[i], wide[rows[i], columns[i]])
    return pd.DataFrame(wide, pd.DatetimeIndex(dates, name="date"), list(series))


def _one_row_a_day(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if frame.index.has_duplicates:
        days = frame.groupby(level=0)
        low, high = days.min(), days.max()
        if len(clashes := np.argwhere((low < high).to_numpy())):
            i, j = clashes[0]
            raise _conflict(low.columns[j], low.index[i], low.iat[i, j], high.iat[i, j])
        notes.append(f"{len(frame) - len(low):,} repeated rows agree, and count once.")
        frame = low
    return frame.sort_index()


def _conflict(series: str, date: pd.Timestamp, one: object, other: object) -> DataError:
    return DataError(
        f"The date {date.date()} has duplicate rows that conflict: {series} is both {one} and "
        f"{other}. covcast needs one value a day."
    )

"""The one reader behind `inspect`, `load`, uploads and sources."""

import datetime as dt
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from covcast import DataError
from covcast_service.definitions.reading import Kind, ReadOptions, Units
from covcast_service.errors import LimitError, listing
from covcast_service.ingest import plausibility
from covcast_service.ingest.blocks import Block, find_blocks, side_by_side
from covcast_service.ingest.containers import open_sheets
from covcast_service.ingest.meaning import Stored, decide_kind, decide_units
from covcast_service.ingest.numbers import from_percent
from covcast_service.ingest.shapes import Shaped, shape
from covcast_service.ingest.sheets import require_within
from covcast_service.settings import Settings


@dataclass(frozen=True)
class File:
    name: str
    content: bytes


@dataclass(frozen=True)
class Parsed:
    """A file's table, before it is known what the numbers are."""

    name: str
    shaped: Shaped
    options: ReadOptions

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        """The first and the last date."""
        return self.shaped.frame.index[0].date(), self.shaped.frame.index[-1].date()

    def within(self, dates: slice) -> "Parsed":
        return replace(self, shaped=replace(self.shaped, frame=self.shaped.frame.loc[dates]))


@dataclass(frozen=True)
class Table:
    """Returns are decimal and simple. `units` is how they were written."""

    frame: pd.DataFrame
    kind: Kind
    units: Units | None
    notes: list[str]
    fields: dict[str, pd.DataFrame] = field(default_factory=dict)
    events: pd.DataFrame | None = None
    value_field: str = ""


def read_file(path: Path, limits: Settings) -> File:
    with _blaming(str(path)):
        try:
            require_within(limits, bytes=path.stat().st_size)
            with path.open("rb") as stream:
                # A pipe has no size until it is read.
                return File(path.name, stream.read(limits.max_bytes + 1))
        except OSError as error:
            raise DataError(f"{error.strerror}.") from None


def parse(file: File, options: ReadOptions, limits: Settings, now: dt.datetime) -> Parsed:
    with _blaming(file.name):
        require_within(limits, bytes=len(file.content))
        sheets = open_sheets(file.content, file.name, options.encoding, limits)
        block, notes = _choose([b for sheet in sheets for b in find_blocks(sheet)], options.table)
        given = options.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
        options = ReadOptions.model_validate(block.sheet.declared | given)
        # It is already tomorrow at the exchanges furthest east.
        shaped = _shape(block, options, (now + dt.timedelta(hours=14)).date(), limits)
        plausibility.require_daily(pd.DatetimeIndex(shaped.frame.index))
        if (frame := shaped.frame.dropna(how="all")).empty:
            raise DataError("Every value is missing.")
        return Parsed(file.name, replace(shaped, frame=frame, notes=notes + shaped.notes), options)


def interpret(files: Sequence[Parsed], stored: Stored | None = None) -> Table:
    """Settle each file's kind and units, join the files by date, and check the result."""
    tables = []
    for file in files:
        with _blaming(file.name):
            tables.append(_interpret(file, stored))
    options, (first, *others) = files[0].options, tables
    if any(other.kind != first.kind for other in others):
        kinds = [f"{file.name} holds {t.kind}" for file, t in zip(files, tables, strict=True)]
        raise DataError(f"{listing(kinds)}. A dataset holds one kind.")
    frame = first.frame
    for file, other in zip(files[1:], others, strict=True):
        with _blaming(file.name):
            frame = _join(frame, other.frame)
    found = {name for file in files for name in file.shaped.frame.columns}
    if absent := [name for name in options.columns or () if name not in found]:
        raise DataError(f"There is no series {listing(absent)}.")
    if options.columns and set(options.columns) == set(frame.columns):
        frame = frame[list(dict.fromkeys(options.columns))]
    if not options.accept_outliers:
        plausibility.require_no_outliers(frame, first.kind, stored.recent if stored else None)
        if stored is not None and first.kind == "prices":
            plausibility.require_same_basis(frame, stored.recent)
    notes = [
        f"{file.name}: {note}" if others else note
        for file, table in zip(files, tables, strict=True)
        for note in table.notes
    ]
    return Table(frame, first.kind, first.units, notes)


def _shape(block: Block, options: ReadOptions, today: dt.date, limits: Settings) -> Shaped:
    if not (tables := side_by_side(block)):
        return shape(block, options, today, limits)
    parts = [shape(t, options.model_copy(update={"columns": None}), today, limits) for t in tables]
    frame = pd.concat([part.frame for part in parts], axis=1, sort=True)
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise DataError(f"The table has duplicate columns named {listing(twice)}.")
    notes = [f"{len(parts)} tables stand side by side, and are joined by date."]
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    kept = [name for name in frame.columns if name in (options.columns or frame.columns)]
    return Shaped(frame[kept], [s for part in parts for s in part.percent], parts[0].kind, notes)


def _interpret(file: Parsed, stored: Stored | None) -> Table:
    frame, options, percent = file.shaped.frame.copy(), file.options, file.shaped.percent
    notes = list(file.shaped.notes)
    if stored is not None and options.kind not in (None, stored.kind):
        raise DataError(f"The dataset holds {stored.kind}, so it cannot take {options.kind}.")
    if stored is not None and (spelling := _stored_spellings(frame, stored.recent)):
        frame, percent = frame.rename(columns=spelling), [spelling.get(s, s) for s in percent]
        notes.append(f"In another letter case, these are the stored {listing(spelling.values())}.")
    given = options.kind or (stored.kind if stored else None)
    implied = "returns" if options.units or options.log_returns else file.shaped.kind
    if (kind := decide_kind(frame, given, implied, notes)) != "returns":
        if options.log_returns or options.units == "percent":
            raise DataError(f"--units and --log-returns are for returns, and these are {kind}.")
        if kind == "prices" and len(low := frame.columns[(frame <= 0).any()]):
            notes.append(f"{listing(low)} has prices of zero or less, which give no return.")
        return Table(frame, kind, None, notes)

    units: Units = "percent"
    if percent:
        notes.append("Values marked with a per-cent sign are divided by 100.")
    if plain := [name for name in frame.columns if name not in percent]:
        units = decide_units(frame[plain], options, stored, notes)
    divided = frame.columns.isin(percent) | (units == "percent")
    values = np.where(divided, from_percent(frame.to_numpy()), frame.to_numpy())
    if options.log_returns:
        values = np.expm1(np.minimum(values, 100.0))
        notes.append("Log returns are converted to simple returns.")
    return Table(pd.DataFrame(values, frame.index, frame.columns), kind, units, notes)


def _stored_spellings(new: pd.DataFrame, stored: pd.DataFrame) -> dict[str, str]:
    known = {name.casefold(): name for name in stored.columns.difference(new.columns)}
    others = new.columns.difference(stored.columns)
    return {name: known.pop(name.casefold()) for name in others if name.casefold() in known}


def _choose(blocks: list[Block], wanted: str | None) -> tuple[Block, list[str]]:
    if not blocks:
        raise DataError("No table was found: it needs a column of dates, such as 2024-01-31.")
    titles = listing([f"{number} ({block.title})" for number, block in enumerate(blocks, 1)], 12)
    if wanted is None:
        note = f"There are {len(blocks)} tables, and the first is taken; --table chooses: {titles}."
        return blocks[0], [note] * (len(blocks) > 1)
    for number, block in enumerate(blocks, 1):
        if wanted.casefold() in (str(number), block.title.casefold(), block.sheet.name.casefold()):
            return block, []
    raise DataError(f"There is no table {wanted!r}. The tables are {titles}.")


def _join(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    names = list(dict.fromkeys([*first.columns, *second.columns]))
    a, b = (table[names] for table in first.align(second))
    if len(clashes := np.argwhere(((a - b).abs() > 0).to_numpy())):
        i, j = clashes[0]
        raise DataError(
            f"{names[j]} on {a.index[i].date()} is {b.iat[i, j]!s}, which conflicts with "
            f"{a.iat[i, j]!s} in an earlier file. Load them one by one, with --columns."
        )
    return a.where(a.notna(), b).sort_index()


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (DataError, LimitError) as error:
        raise type(error)(f"{name}: {error}") from None

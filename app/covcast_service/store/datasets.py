"""Datasets and their revisions. A revision stores only the cells that it changes."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from covcast_service.definitions import NAME
from covcast_service.definitions.reading import Kind, Units
from covcast_service.errors import NotFoundError
from covcast_service.store import schema
from covcast_service.store.database import Transaction

_D, _R, _S, _O = (schema.datasets.c, schema.revisions.c, schema.series.c, schema.observations.c)
_POSITION, _CELL = np.dtype("<i4"), np.dtype("<f8")


@dataclass(frozen=True)
class Dataset:
    """`units` is how its first returns were written. Without `calendar`, one is inferred."""

    name: str
    kind: Kind
    units: Units | None = None
    calendar: str | None = None
    revision: int = 0
    first_date: dt.date | None = None
    last_date: dt.date | None = None


@dataclass(frozen=True)
class Revision:
    """The counts are of cells."""

    number: int
    created_at: dt.datetime
    source: str
    added: int
    changed: int
    removed: int


def every(tx: Transaction) -> list[Dataset]:
    return [Dataset(*row) for row in tx.execute(schema.datasets.select().order_by(_D.name))]


def find(tx: Transaction, name: str) -> Dataset | None:
    if not NAME.fullmatch(name):
        return None
    row = tx.execute(schema.datasets.select().where(_D.name == name)).first()
    return None if row is None else Dataset(*row)


def get(tx: Transaction, name: str) -> Dataset:
    if (dataset := find(tx, name)) is None:
        raise NotFoundError.among("dataset", name, [d.name for d in every(tx)])
    return dataset


def save(tx: Transaction, dataset: Dataset) -> None:
    update = schema.datasets.update().where(_D.name == dataset.name)
    if not tx.execute(update.values(vars(dataset))).rowcount:
        tx.execute(schema.datasets.insert().values(vars(dataset)))


def delete(tx: Transaction, name: str) -> None:
    tx.execute(schema.datasets.delete().where(_D.name == name))


def revisions(tx: Transaction, name: str) -> list[Revision]:
    query = sa.select(_R.number, _R.created_at, _R.source, _R.added, _R.changed, _R.removed)
    return [
        Revision(*row) for row in tx.execute(query.where(_R.dataset == name).order_by(_R.number))
    ]


def series(tx: Transaction, name: str, revision: int) -> dict[str, int]:
    """Return the position of each series that the dataset had at that revision."""
    listed = (_R.dataset == name) & (_R.number <= revision) & _R.series.is_not(None)
    held = tx.scalar(sa.select(_R.series).where(listed).order_by(_R.number.desc()).limit(1))
    names = list(_all_series(tx, name))
    return {names[position]: position for position in held or ()}


def read(
    tx: Transaction,
    name: str,
    revision: int,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> pd.DataFrame:
    """Return the table as it was at that revision, without its empty rows."""
    query = sa.select(_O.date, _O.positions, _O.cells).order_by(_O.date, _O.revision)
    query = query.where(_O.dataset == name, _O.revision <= revision)
    query = query.where(_O.date.between(first or dt.date.min, last or dt.date.max))
    found, places = tx.execute(query).all(), series(tx, name, revision)
    rows = {date: i for i, date in enumerate(dict.fromkeys(row[0] for row in found))}
    values = np.full((len(rows), len(_all_series(tx, name))), np.nan)
    for date, positions, cells in found:
        values[rows[date], np.frombuffer(positions, _POSITION)] = np.frombuffer(cells, _CELL)
    dates = pd.DatetimeIndex(list(rows), name="date").as_unit("ns")
    return pd.DataFrame(values[:, list(places.values())], dates, list(places)).dropna(how="all")


def write(
    tx: Transaction,
    dataset: Dataset,
    table: pd.DataFrame,
    source: str,
    now: dt.datetime,
    replace: bool = False,
) -> Revision | None:
    """Store the table's values as a revision, unless they are there already.

    With `replace`, whatever the table lacks is removed.
    """
    name, number = dataset.name, dataset.revision + 1
    span = [] if table.empty else [table.index[0].date(), table.index[-1].date()]
    old = read(tx, name, dataset.revision, *(() if replace else span))
    columns = list(dict.fromkeys([*old.columns, *table.columns]))
    dates = old.index.union(table.index)
    before, after = (t.reindex(index=dates, columns=columns).to_numpy(float) for t in (old, table))
    had, has = ~np.isnan(before), ~np.isnan(after)
    kinds = (has & ~had, has & had & (after != before), had & ~has & replace)
    written = kinds[0] | kinds[1] | kinds[2]
    kept = [column for column in columns if column in table.columns or not replace]
    if not written.any() and kept == list(old.columns):
        return None

    known = _all_series(tx, name)
    if new := [column for column in columns if column not in known]:
        places = list(enumerate(new, len(known)))
        tx.execute(
            schema.series.insert(), [{"dataset": name, "position": j, "name": s} for j, s in places]
        )
        known |= {column: j for j, column in places}
    positions = np.array([known[column] for column in columns], _POSITION)
    rows = [
        {
            "date": date,
            "positions": positions[marks].tobytes(),
            "cells": row[marks].astype(_CELL).tobytes(),
        }
        for date, row, marks in zip(pd.DatetimeIndex(dates).date, after, written, strict=True)
        if marks.any()
    ]
    if rows:
        tx.execute(schema.observations.insert().values(dataset=name, revision=number), rows)
    revision = Revision(number, now, source, *(int(marks.sum()) for marks in kinds))
    listed = None if kept == list(old.columns) else [known[column] for column in kept]
    tx.execute(
        schema.revisions.insert().values(vars(revision) | {"dataset": name, "series": listed})
    )
    if not replace:
        span += [date for date in (dataset.first_date, dataset.last_date) if date]
    ends = {"first_date": min(span, default=None), "last_date": max(span, default=None)}
    tx.execute(schema.datasets.update().where(_D.name == name).values(revision=number, **ends))
    return revision


def _all_series(tx: Transaction, name: str) -> dict[str, int]:
    query = sa.select(_S.name, _S.position).where(_S.dataset == name).order_by(_S.position)
    return {row.name: row.position for row in tx.execute(query)}

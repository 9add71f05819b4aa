"""Loading files into datasets, reading them back, and reverting revisions."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from covcast import Calendar, SpecError
from covcast_service.definitions import check_name
from covcast_service.definitions.reading import Kind, LoadOptions
from covcast_service.errors import ConflictError, NotFoundError, listing
from covcast_service.ingest.meaning import Stored
from covcast_service.ingest.reader import File, Parsed, interpret, parse
from covcast_service.ingest.sheets import require_within
from covcast_service.service import Service
from covcast_service.store import datasets, models, sources
from covcast_service.store.database import Transaction
from covcast_service.store.datasets import Dataset, Revision

# New values are judged against the stored ones this near to them.
_NEARBY = dt.timedelta(120)


@dataclass(frozen=True)
class Loaded:
    """`revision` is the dataset's own now. If no cell differs, it is the same as before."""

    dataset: str
    kind: Kind
    revision: int
    unchanged: bool
    added: int
    changed: int
    removed: int
    notes: list[str]


def load(service: Service, name: str, files: Sequence[File], options: LoadOptions) -> Loaded:
    """Add the files' values to the dataset, which is made if need be. A blank erases nothing."""
    parsed = [parse(file, options, service.settings, service.now()) for file in files]
    return store(service, name, parsed, options)


def store(
    service: Service,
    name: str,
    files: Sequence[Parsed],
    options: LoadOptions,
    fill_only: bool = False,
) -> Loaded:
    check_name(name)
    if options.calendar is not None:
        Calendar(options.calendar)
    first = min(file.shaped.frame.index[0] for file in files).date()
    last = max(file.shaped.frame.index[-1] for file in files).date()
    with service.database.writing(f"dataset {name}") as tx:
        found, stored = datasets.find(tx, name), None
        if found is not None:
            since = min(first, found.last_date or first) - _NEARBY
            until = max(last, found.first_date or last) + _NEARBY
            recent = datasets.read(tx, name, found.revision, since, until)
            stored = Stored(found.kind, found.units, recent)
        table = interpret(files, stored)
        frame, notes = table.frame, list(table.notes)
        if stored is not None:
            if not options.replace:
                require_within(
                    service.settings, columns=len(frame.columns.union(stored.recent.columns))
                )
            if len(stored.recent.columns) and len(
                new := frame.columns.difference(stored.recent.columns)
            ):
                notes.append(f"New series: {listing(new)}.")
            if fill_only:
                frame = frame.where(stored.recent.reindex_like(frame).isna())
        dataset = found or Dataset(name, table.kind)
        calendar = options.calendar or dataset.calendar
        dataset = replace(dataset, units=dataset.units or table.units, calendar=calendar)
        datasets.save(tx, dataset)
        source = listing([repr(file.name)[1:-1] for file in files], 5)
        revision = datasets.write(
            tx,
            dataset,
            datasets.join_fields({datasets.MAIN: frame}),
            source,
            service.now(),
            options.replace,
        )
    return _loaded(dataset, revision, notes)


def revert(service: Service, name: str, number: int) -> Loaded:
    """Undo what that revision did, as a new revision. Cells revised since then stay as they are."""
    with service.database.writing(f"dataset {name}") as tx:
        dataset = datasets.get(tx, name)
        _check_revision(dataset, number)
        before, after, now = (
            datasets.read(tx, name, r) for r in (number - 1, number, dataset.revision)
        )
        brought = after.columns.difference(before.columns)
        gone = before.columns.difference(after.columns).difference(now.columns)
        dates, columns = before.index.union(now.index), [*now.columns, *gone]
        before, after, now = (t.reindex(dates, columns=columns) for t in (before, after, now))
        table = now.mask((now == after) | (now.isna() & after.isna()), before).dropna(how="all")
        table = table.drop(columns=[s for s in brought if s in table and table[s].isna().all()])
        source = f"revert of revision {number}"
        revision = datasets.write(
            tx,
            dataset,
            datasets.join_fields({datasets.MAIN: table}),
            source,
            service.now(),
            replace=True,
        )
    return _loaded(dataset, revision, [])


def read(
    service: Service,
    name: str,
    revision: int | None = None,
    at: dt.datetime | None = None,
    start: dt.date | None = None,
    end: dt.date | None = None,
) -> tuple[int, pd.DataFrame]:
    """Return a revision's number and table: the latest, or the one that held at a time (in UTC)."""
    with service.database.reading() as tx:
        dataset = datasets.get(tx, name)
        number = _choose_revision(tx, dataset, revision, at)
        return number, datasets.read(tx, name, number, start, end)


def delete(service: Service, name: str) -> None:
    with service.database.writing(f"dataset {name}") as tx:
        datasets.get(tx, name)
        users = [f"model {m.name}" for m in models.every(tx) if name in m.definition.datasets]
        users += [
            f"source {n}" for n, s in sources.every(tx).items() if s.definition.dataset == name
        ]
        if users:
            raise ConflictError(f"{name} is used by {listing(users)}.")
        datasets.delete(tx, name)


def _choose_revision(
    tx: Transaction, dataset: Dataset, revision: int | None, at: dt.datetime | None
) -> int:
    if at is None:
        return dataset.revision if revision is None else _check_revision(dataset, revision)
    if revision is not None:
        raise SpecError("Give a revision or a time, not both.")
    at = at if at.tzinfo else at.replace(tzinfo=dt.UTC)
    if not (made := [r.number for r in datasets.revisions(tx, dataset.name) if r.created_at <= at]):
        raise NotFoundError(f"{dataset.name} had no data at {at.isoformat()}.")
    return made[-1]


def _check_revision(dataset: Dataset, number: int) -> int:
    if not 0 < number <= dataset.revision:
        raise NotFoundError(
            f"There is no revision {number}; {dataset.name} has 1 to {dataset.revision}."
        )
    return number


def _loaded(dataset: Dataset, revision: Revision | None, notes: list[str]) -> Loaded:
    if revision is None:
        return Loaded(dataset.name, dataset.kind, dataset.revision, True, 0, 0, 0, notes)
    counts = (revision.added, revision.changed, revision.removed)
    return Loaded(dataset.name, dataset.kind, revision.number, False, *counts, notes)

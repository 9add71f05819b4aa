"""Settling a likely split: adjusting for it, or accepting the move as real."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from covcast import DataError, SpecError
from covcast_service.commands.loading import Loaded
from covcast_service.errors import NotFoundError, listing
from covcast_service.queries.splits import of_dataset, terms
from covcast_service.service import Service
from covcast_service.store import datasets, splits
from covcast_service.store.database import Transaction
from covcast_service.store.datasets import Dataset
from covcast_service.store.splits import Decision

_LARGEST_RATIO = 10_000


def adjust(
    service: Service, name: str, series: str, date: dt.date, ratio: float | None = None
) -> Loaded:
    """Take a split out of that day's return. `ratio` is new shares for each old one, and by
    default the likely one.
    """
    if ratio is not None and not (1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO and ratio != 1):
        raise SpecError("A ratio is new shares for each old one: 4 is 4-for-1, 0.1 is 1-for-10.")
    with service.database.writing(f"dataset {name}") as tx:
        dataset = datasets.get(tx, name)
        move = _move(tx, dataset, series, date)
        ratio = ratio or _likely_ratio(tx, dataset, series, date)
        done = f"the {terms(ratio)} split of {series} on {date}"
        decision = Decision(series=series, date=date, move=move, ratio=ratio)
        loaded = _decide(service, tx, dataset, decision, f"adjusted {done}")
    note = f"Without {done}, its return is {(1 + move) * ratio - 1:+.2%}, and not {move:+.2%}."
    return replace(loaded, notes=[note])


def accept(service: Service, name: str, series: str, date: dt.date) -> Loaded:
    """Keep that day's move as real, so that it is no longer named as a likely split."""
    with service.database.writing(f"dataset {name}") as tx:
        dataset = datasets.get(tx, name)
        move = _move(tx, dataset, series, date)
        decision = Decision(series=series, date=date, move=move, ratio=None)
        loaded = _decide(service, tx, dataset, decision, f"accepted the move of {series} on {date}")
    return replace(loaded, notes=[f"The move of {move:+.2%} in {series} on {date} stands as real."])


def _decide(
    service: Service, tx: Transaction, dataset: Dataset, decision: Decision, source: str
) -> Loaded:
    decided = splits.read(tx, dataset.name, dataset.revision)
    others = [d for d in decided if (d.series, d.date) != (decision.series, decision.date)]
    return Loaded.of(dataset, splits.write(tx, dataset, [*others, decision], source, service.now()))


def _move(tx: Transaction, dataset: Dataset, series: str, date: dt.date) -> float:
    if dataset.kind not in ("prices", "returns"):
        raise DataError(f"{dataset.name} holds {dataset.kind}; only prices and returns split.")
    table = datasets.read(tx, dataset.name, dataset.revision, last=date)
    if series not in table.columns:
        raise NotFoundError(
            f"{dataset.name} has no series {series!r}; it has {listing(table.columns.tolist())}."
        )
    values = table[series].dropna()
    moves = values[values > 0].pct_change().iloc[1:] if dataset.kind == "prices" else values
    if moves.empty or moves.index[-1] != pd.Timestamp(date) or moves.iloc[-1] <= -1:
        raise NotFoundError(f"{series} has no return on {date} that a split could explain.")
    return float(moves.iloc[-1])


def _likely_ratio(tx: Transaction, dataset: Dataset, series: str, date: dt.date) -> float:
    for split in of_dataset(tx, dataset):
        if (split.series, split.date) == (series, date) and split.ratio:
            return split.ratio
    raise SpecError(f"{series} has no likely split on {date}, so give the split's ratio (--ratio).")

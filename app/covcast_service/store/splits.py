"""Decisions on likely splits. They are kept beside the values, which stay as the vendor gave them,
so fetching the same file again undoes none.
"""

import datetime as dt
from collections.abc import Sequence

import sqlalchemy as sa

from covcast_service.definitions import Definition
from covcast_service.store import schema
from covcast_service.store.database import Transaction
from covcast_service.store.datasets import Dataset, Revision

_R = schema.revisions.c


class Decision(Definition):
    """`move` is the return as it was given. `ratio` is new shares for each old one, or None if
    the move was accepted as real.
    """

    series: str
    date: dt.date
    move: float
    ratio: float | None


def read(tx: Transaction, name: str, revision: int) -> list[Decision]:
    listed = (_R.dataset == name) & (_R.number <= revision) & _R.splits.is_not(None)
    found = tx.scalar(sa.select(_R.splits).where(listed).order_by(_R.number.desc()).limit(1))
    return [Decision(**decision) for decision in found or ()]


def write(
    tx: Transaction, dataset: Dataset, decisions: Sequence[Decision], source: str, now: dt.datetime
) -> Revision | None:
    """Store these as all of the dataset's decisions, in a revision, unless they are already."""
    name = dataset.name
    if not (differing := {*decisions} ^ {*read(tx, name, dataset.revision)}):
        return None
    adjusted = sorted((d for d in differing if d.ratio), key=lambda d: d.date, reverse=True)
    revision = Revision(dataset.revision + 1, now, source, 0, 0, 0)
    facts = {
        "dataset": name,
        "splits": [decision.model_dump(mode="json") for decision in decisions],
        "revised": {d.series: d.date.isoformat() for d in adjusted} or None,
    }
    tx.execute(schema.revisions.insert().values(vars(revision) | facts))
    update = schema.datasets.update().where(schema.datasets.c.name == name)
    tx.execute(update.values(revision=revision.number))
    return revision

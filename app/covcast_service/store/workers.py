"""What workers leave for operators: their heartbeats, and which alerts they have sent."""

import datetime as dt

import sqlalchemy as sa

from covcast_service.store import schema
from covcast_service.store.database import Transaction

LOCK = "workers"
_W, _A = schema.workers.c, schema.alerts.c
_FORGOTTEN_AFTER = dt.timedelta(hours=1)


def beat(tx: Transaction, worker: str, now: dt.datetime) -> None:
    gone = (_W.id == worker) | (_W.beat_at < now - _FORGOTTEN_AFTER)
    tx.execute(schema.workers.delete().where(gone))
    tx.execute(schema.workers.insert().values(id=worker, beat_at=now))


def last_beat(tx: Transaction) -> dt.datetime | None:
    """Return when any worker last looked for work, or None if none ever has."""
    latest: dt.datetime | None = tx.scalar(sa.select(sa.func.max(_W.beat_at)))
    return latest


def alerted(tx: Transaction, model: str) -> dt.date | None:
    """Return the date from which the model was last reported stale, unless it has recovered."""
    since: dt.date | None = tx.scalar(sa.select(_A.since).where(_A.model == model))
    return since


def set_alerted(tx: Transaction, model: str, since: dt.date | None) -> None:
    tx.execute(schema.alerts.delete().where(_A.model == model))
    if since is not None:
        tx.execute(schema.alerts.insert().values(model=model, since=since))

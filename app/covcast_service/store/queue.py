"""Jobs. Each has a unique key, and runs under a lease that a dead worker stops renewing.

Every function that writes needs the lock LOCK.
"""

import datetime as dt
import uuid
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import sqlalchemy as sa

from covcast_service.definitions import NAME
from covcast_service.errors import NotFoundError
from covcast_service.store import schema
from covcast_service.store.database import Transaction

LOCK = "jobs"
JobKind = Literal["refit", "fetch"]
Status = Literal["queued", "running", "succeeded", "failed"]
_J = schema.jobs.c
_OPEN = _J.status.in_(("queued", "running"))


@dataclass(frozen=True)
class Job:
    """`subject` is the model or the source. `version` is the one that a refit made or found."""

    id: str
    kind: JobKind
    subject: str
    status: Status
    attempts: int
    queued_at: dt.datetime
    finished_at: dt.datetime | None = None
    message: str | None = None
    version: int | None = None
    failures: int = 0
    retry_at: dt.datetime | None = None


def get(tx: Transaction, job_id: str) -> Job:
    if not NAME.fullmatch(job_id) or not (found := _select(tx, _J.id == job_id)):
        raise NotFoundError(f"There is no job {job_id!r}.")
    return found[0]


def known_keys(tx: Transaction, keys: Collection[str]) -> set[str]:
    return set(tx.scalars(sa.select(_J.key).where(_J.key.in_(keys))))


def enqueue(
    tx: Transaction, kind: JobKind, subject: str, key: str, now: dt.datetime, again: bool = False
) -> Job:
    """Return the job with this key, which is made if need be. `again` reopens a finished one."""
    if not (found := _select(tx, _J.key == key)):
        job = Job(uuid.uuid4().hex, kind, subject, "queued", 0, now)
        tx.execute(schema.jobs.insert().values(vars(job) | {"key": key}))
        return job
    if again and found[0].finished_at:
        return _save(tx, Job(found[0].id, kind, subject, "queued", 0, now))
    return found[0]


def ready(tx: Transaction, now: dt.datetime) -> list[Job]:
    """Return the jobs that can start, fetches first. A subject has one running job at a time."""
    leased = (_J.status == "running") & (_J.lease_until > now)
    busy = {(job.kind, job.subject) for job in _select(tx, leased)}
    waiting = [job for job in _select(tx, _OPEN) if (job.kind, job.subject) not in busy]
    return sorted(waiting, key=lambda job: (job.kind, job.queued_at))


def start(tx: Transaction, job: Job, until: dt.datetime) -> Job:
    return _save(tx, replace(job, status="running", attempts=job.attempts + 1), lease_until=until)


def renew(tx: Transaction, job: Job, until: dt.datetime) -> None:
    tx.execute(schema.jobs.update().where(_still(job)).values(lease_until=until))


def finish(tx: Transaction, finished: Job) -> None:
    """Record the result, unless another worker has taken the job over."""
    tx.execute(schema.jobs.update().where(_still(finished)).values(vars(finished)))


def last(tx: Transaction, kind: JobKind, subject: str, finished: bool = False) -> Job | None:
    query = _columns().where(
        _J.kind == kind, _J.subject == subject, ~_OPEN if finished else sa.true()
    )
    row = tx.execute(query.order_by(_J.queued_at.desc()).limit(1)).first()
    return None if row is None else Job(*row)


def count_open(tx: Transaction) -> int:
    return tx.scalar(sa.select(sa.func.count()).where(_OPEN)) or 0


def forget(tx: Transaction, kind: JobKind, subject: str) -> None:
    tx.execute(schema.jobs.delete().where(_J.kind == kind, _J.subject == subject))


def prune(tx: Transaction, before: dt.datetime) -> int:
    return tx.execute(schema.jobs.delete().where(_J.finished_at < before)).rowcount


def _still(job: Job) -> sa.ColumnElement[bool]:
    return (_J.id == job.id) & (_J.attempts == job.attempts) & (_J.status == "running")


def _save(tx: Transaction, job: Job, **more: object) -> Job:
    tx.execute(schema.jobs.update().where(_J.id == job.id).values(vars(job) | more))
    return job


def _columns() -> "sa.Select[*tuple[Any, ...]]":
    return sa.select(*(_J[field.name] for field in fields(Job)))


def _select(tx: Transaction, where: sa.ColumnElement[bool]) -> list[Job]:
    return [Job(*row) for row in tx.execute(_columns().where(where))]

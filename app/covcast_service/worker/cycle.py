"""The daily cycle: decide what is due, and run it under a lease."""

import datetime as dt
import hashlib
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import httpx

from covcast import CovcastError
from covcast_service.commands import fetching
from covcast_service.commands.refit import Outcome, refit
from covcast_service.errors import UnavailableError
from covcast_service.ingest.download import is_url
from covcast_service.queries import freshness
from covcast_service.queries.inputs import data_state
from covcast_service.service import Service
from covcast_service.store import datasets, models, queue, sources
from covcast_service.store.database import Transaction
from covcast_service.store.queue import Job, JobKind
from covcast_service.store.sources import SourceState

log = logging.getLogger("covcast.worker")
_POLL_SECONDS, _OUTAGE_SECONDS = 0.5, 3.0
# A job that has killed this many workers is not given to another.
_MOST_ATTEMPTS = 3
_JOBS_KEPT = dt.timedelta(30)


def work(service: Service, stop: threading.Event, once: bool = False) -> list[Job]:
    """Run jobs until `stop` is set. With `once`, return those run when none is left."""
    done: list[Job] = []
    configured = False
    while not stop.is_set():
        try:
            if not configured:
                fetching.add_configured(service)
                configured = True
            schedule(service)
            if job := _claim(service):
                finished = _run(service, job)
                done += [finished] * once
                continue
            if once:
                with service.database.reading() as tx:
                    if not queue.count_open(tx):
                        break
            stop.wait(_POLL_SECONDS)
        except UnavailableError as error:
            if once:
                raise
            log.warning("%s", error)
            stop.wait(_OUTAGE_SECONDS)
    return done


def schedule(service: Service) -> None:
    """Queue a fetch of each source that is due, and a refit of each model whose data is new."""
    with service.database.reading() as tx:
        due = [("fetch", name) for name in sources.every(tx)]
        ready = {dataset.name for dataset in datasets.every(tx) if dataset.revision}
        due += [("refit", m.name) for m in models.every(tx) if m.definition.returns in ready]
        keys = {_key(service, tx, kind, name): (kind, name) for kind, name in due}
        new = keys.keys() - queue.known_keys(tx, keys.keys())
    if new:
        with service.database.writing(queue.LOCK) as tx:
            queue.prune(tx, service.now() - _JOBS_KEPT)
            for key in sorted(new):
                kind: JobKind = "fetch" if keys[key][0] == "fetch" else "refit"
                queue.enqueue(tx, kind, keys[key][1], key, service.now())


def request(service: Service, kind: JobKind, name: str) -> Job:
    """Queue the job now, even if it has been run before."""
    with service.database.writing(queue.LOCK) as tx:
        return queue.enqueue(
            tx, kind, name, _key(service, tx, kind, name), service.now(), again=True
        )


def run_now(service: Service, kind: JobKind, name: str) -> Job:
    """Run the job in this process. If a worker is at it too, the first result stands."""
    with service.database.writing(queue.LOCK) as tx:
        job = queue.enqueue(
            tx, kind, name, _key(service, tx, kind, name), service.now(), again=True
        )
        job = queue.start(tx, job, _lease_end(service))
    return _run(service, job)


def _key(service: Service, tx: Transaction, kind: str, name: str) -> str:
    if kind == "refit":
        return f"refit {name} {data_state(tx, models.get(tx, name), service.settings)}"
    state = repr(_source_state(service, tx, sources.get(tx, name)))
    return f"fetch {name} {hashlib.sha256(state.encode()).hexdigest()[:24]}"


def _source_state(service: Service, tx: Transaction, state: SourceState) -> list[object]:
    """Whenever this changes, the source is due: at each session's cutoff, and on a timer."""
    source, settings, now = state.definition, service.settings, service.now()
    dataset = datasets.find(tx, source.dataset)
    name = source.options.calendar or (dataset and dataset.calendar) or "XNYS"
    session = freshness.last_due(freshness.with_closures(name, settings), now, settings)
    marks: list[object] = [source, session, now.timestamp() // (60 * settings.fetch_minutes)]
    if not is_url(source.location):
        with suppress(OSError):
            marks.append(fetching.folder_files(source.location))
    return marks


def _lease_end(service: Service) -> dt.datetime:
    return service.now() + dt.timedelta(seconds=service.settings.lease_seconds)


def _claim(service: Service) -> Job | None:
    with service.database.reading() as tx:
        if not queue.ready(tx, service.now()):
            return None
    with service.database.writing(queue.LOCK) as tx:
        ready = queue.ready(tx, service.now())
        return queue.start(tx, ready[0], _lease_end(service)) if ready else None


def _run(service: Service, job: Job) -> Job:
    try:
        if job.attempts > _MOST_ATTEMPTS:
            outcome = Outcome(
                False, f"It was interrupted {_MOST_ATTEMPTS} times; check the memory."
            )
        else:
            with _leased(service, job):
                outcome = (refit if job.kind == "refit" else fetching.fetch)(service, job.subject)
    except UnavailableError as error:
        # The lease runs out and the job is tried again, until the last attempt records why.
        if job.attempts < _MOST_ATTEMPTS:
            raise
        outcome = Outcome(False, str(error))
    except CovcastError as error:
        outcome = Outcome(False, str(error))
    except Exception as error:
        log.exception("The %s of %s broke", job.kind, job.subject)
        outcome = Outcome(False, f"It broke with {type(error).__name__}; the log has the details.")
    finished = replace(
        job,
        status="succeeded" if outcome.succeeded else "failed",
        finished_at=service.now(),
        message=outcome.message.replace("\0", "").encode(errors="replace").decode(),
        version=outcome.version,
    )
    with service.database.writing(queue.LOCK) as tx:
        queue.finish(tx, finished)
    level = logging.INFO if outcome.succeeded else logging.WARNING
    log.log(level, "%s of %s: %s", job.kind.capitalize(), job.subject, outcome.message)
    if not outcome.succeeded:
        _notify(service, finished)
    return finished


@contextmanager
def _leased(service: Service, job: Job) -> Iterator[None]:
    over = threading.Event()

    def renew() -> None:
        while not over.wait(service.settings.lease_seconds / 3):
            with suppress(UnavailableError), service.database.writing(queue.LOCK) as tx:
                queue.renew(tx, job, _lease_end(service))

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _notify(service: Service, job: Job) -> None:
    if (url := service.settings.webhook_url) is None:
        return
    text = f"covcast: the {job.kind} of {job.subject} failed. {job.message}"
    body = {"text": text, "kind": job.kind, "subject": job.subject, "job": job.id}
    try:
        httpx.post(url.get_secret_value(), json=body, timeout=10).raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's own text holds the URL, which is a secret.
        log.warning("The webhook could not be called (%s).", type(error).__name__)

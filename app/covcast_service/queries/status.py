"""The state of the models, datasets and sources, as operators see it."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from covcast_service.definitions.reading import Kind
from covcast_service.ingest.download import redacted
from covcast_service.queries import freshness
from covcast_service.queries.inputs import data_state
from covcast_service.service import Service
from covcast_service.store import datasets, models, publications, queue, sources
from covcast_service.store.database import Transaction
from covcast_service.store.queue import Job


@dataclass(frozen=True)
class SourceStatus:
    name: str
    dataset: str
    location: str
    checked_at: dt.datetime | None
    succeeded_at: dt.datetime | None
    error: str | None


@dataclass(frozen=True)
class DatasetStatus:
    name: str
    kind: Kind
    calendar: str | None
    revision: int
    first_date: dt.date | None
    last_date: dt.date | None
    series: list[str]
    sources: list[SourceStatus]


@dataclass(frozen=True)
class ModelStatus:
    """`refit_due` is whether the data has changed since the newest version."""

    name: str
    returns: str
    features: str | None
    factors: str | None
    assets: list[str] | None
    spec: dict[str, Any]
    live_version: int | None
    held: bool
    as_of: dt.date | None
    stale_sessions: int | None
    horizons: list[int]
    refit_due: bool
    last_job: Job | None
    warnings: list[str]


@dataclass(frozen=True)
class VersionStatus:
    """`condition_numbers` is by horizon. `rejection` says why the version failed its checks."""

    version: int
    live: bool
    created_at: dt.datetime
    revisions: dict[str, int]
    package_version: str
    rejection: str | None
    assets: int
    trained_from: str
    trained_through: str
    converged: bool
    condition_numbers: dict[str, float]
    solver: list[dict[str, Any]]


def of_sources(tx: Transaction) -> list[SourceStatus]:
    return [
        SourceStatus(
            name,
            s.definition.dataset,
            redacted(s.definition.location),
            s.checked_at,
            s.succeeded_at,
            s.error,
        )
        for name, s in sources.every(tx).items()
    ]


def of_dataset(tx: Transaction, dataset: datasets.Dataset) -> DatasetStatus:
    facts = {
        key: value for key, value in vars(dataset).items() if key in DatasetStatus.__annotations__
    }
    return DatasetStatus(
        **facts,
        series=list(datasets.series(tx, dataset.name, dataset.revision)),
        sources=[source for source in of_sources(tx) if source.dataset == dataset.name],
    )


def of_model(service: Service, tx: Transaction, model: models.Model) -> ModelStatus:
    definition, as_of, stale, horizons = model.definition, None, None, []
    if model.live_publication is not None:
        live = publications.get(tx, model.name, model.live_publication)
        as_of, horizons = live.as_of, live.horizons
        stale = freshness.stale_sessions(
            live.provenance.sessions, as_of, service.now(), service.settings
        )
    failing = [s for s in of_sources(tx) if s.error and s.dataset in definition.datasets]
    job = queue.last(tx, "refit", model.name, finished=True)
    return ModelStatus(
        **definition.model_dump(include={*ModelStatus.__annotations__} - {"horizons"}),
        live_version=model.live_version,
        held=model.held,
        as_of=as_of,
        stale_sessions=stale,
        horizons=horizons,
        refit_due=not models.versions(tx, model.name, data_state(tx, model, service.settings)),
        last_job=queue.last(tx, "refit", model.name),
        warnings=[
            *([f"The last refit failed. {job.message}"] if job and job.status == "failed" else []),
            *(f"The source {source.name} failed. {source.error}" for source in failing),
        ],
    )


def of_versions(tx: Transaction, name: str) -> list[VersionStatus]:
    live = models.get(tx, name).live_version
    return [
        VersionStatus(
            v.version,
            v.version == live,
            v.created_at,
            v.revisions,
            v.package_version,
            v.rejection,
            **v.report,
        )
        for v in models.versions(tx, name)
    ]

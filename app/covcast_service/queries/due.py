"""What is due: where the live forecast and the versions differ from the present data."""

import datetime as dt
import hashlib
import json

from covcast_service.queries import closes
from covcast_service.queries.freshness import with_closures
from covcast_service.service import Service
from covcast_service.settings import Settings
from covcast_service.store import checkpoints, datasets, models, publications
from covcast_service.store.database import Transaction
from covcast_service.store.models import Model, Version
from covcast_service.store.publications import Provenance, Publication


def data_state(tx: Transaction, model: Model, settings: Settings) -> str:
    """Return a digest of everything that a refit depends on, but for the time."""
    used = [datasets.get(tx, name) for name in model.definition.datasets]
    state = [model.created_at, [(d.revision, d.calendar) for d in used], sorted(settings.closures)]
    # The first edition adds nothing, so that versions from before there were editions stay current.
    state += [model.edition] * (model.edition > 1)
    return hashlib.sha256(json.dumps(state, default=str).encode()).hexdigest()[:24]


def current_until(provenance: Provenance) -> dt.datetime | None:
    """Return when the first of the rows that were left waiting can be used."""
    if provenance.through is None:
        return None
    return closes.next_close(provenance.sessions, provenance.through)


def live_publication(tx: Transaction, model: Model) -> Publication | None:
    if model.live_publication is None:
        return None
    return publications.get(tx, model.name, model.live_publication)


def present_version(service: Service, tx: Transaction, model: Model) -> Version | None:
    """Return the version that was fitted on the present data, under the present definition."""
    state = data_state(tx, model, service.settings)
    return models.fitted_on(tx, model.name, state, service.now())


def is_current(service: Service, tx: Transaction, name: str, provenance: Provenance) -> bool:
    """Return whether the datasets, read now, would give the same inputs."""
    definition = models.definition(tx, name, provenance.edition)
    used = {dataset: datasets.get(tx, dataset) for dataset in definition.datasets}
    until = current_until(provenance)
    return (
        provenance.revisions == {dataset: d.revision for dataset, d in used.items()}
        and used[definition.returns].calendar in (None, provenance.calendar)
        and provenance.sessions == with_closures(provenance.calendar, service.settings)
        and (until is None or service.now() < until)
    )


def publication_due(service: Service, tx: Transaction, model: Model) -> bool:
    """Return whether the live version has data that it has not published from, or no checkpoint."""
    if (live := live_publication(tx, model)) is None:
        return False
    current = is_current(service, tx, model.name, live.provenance)
    return not current or checkpoints.inputs(tx, live) is None


def refit_due(service: Service, tx: Transaction, model: Model) -> bool:
    """Return whether the present data has no version, or has one that should be live and is not."""
    if (version := present_version(service, tx, model)) is None:
        return True
    return not (version.version == model.live_version or version.rejection or model.held)

"""Tells the webhook when a model's freshness record says that it has gone stale."""

from dataclasses import asdict

from covcast_service.commands import webhook
from covcast_service.queries import freshness
from covcast_service.service import Service
from covcast_service.store import models, queue, workers


def report_staleness(service: Service, name: str) -> None:
    """Post once for each stop of the data, however many workers there are and however long."""
    if service.settings.webhook_url is None:
        return
    with service.database.reading() as tx:
        record = freshness.of_live(service, tx, models.get(tx, name))
        told = workers.alerted(tx, name)
        # Data that has come, and is being published, is not late.
        coming = any((j.kind, j.subject) == ("publish", name) for j in queue.unfinished(tx))
    since = record.returns_through if record and record.stale_sessions else None
    if record is None or coming or since == told:
        return
    with service.database.writing(f"model {name}") as tx:
        if not models.find(tx, name) or workers.alerted(tx, name) != told:
            return
        workers.set_alerted(tx, name, since)
    if since is not None:
        text = f"covcast: the forecast of {name} is stale. {' '.join(record.warnings)}"
        if not webhook.notify(service, text, kind="stale", subject=name, **asdict(record)):
            with service.database.writing(f"model {name}") as tx:
                if models.find(tx, name):
                    workers.set_alerted(tx, name, told)

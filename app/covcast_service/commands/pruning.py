"""Pruning. Nothing but old jobs is ever deleted unasked."""

import datetime as dt

from covcast_service.service import Service
from covcast_service.store import models, publications


def prune(service: Service, keep_days: int, forecasts_before: dt.date | None) -> tuple[int, int]:
    """Return how many versions lost their parameters, and how many publications were deleted."""
    with service.database.reading() as tx:
        names = [model.name for model in models.every(tx)]
    versions = published = 0
    for name in names:
        with service.database.writing(f"model {name}") as tx:
            model = models.get(tx, name)
            versions += models.prune_parameters(tx, model, service.now() - dt.timedelta(keep_days))
            if forecasts_before is not None:
                published += publications.prune(tx, name, forecasts_before, model.live_publication)
    return versions, published

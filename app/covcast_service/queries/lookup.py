"""Finds the published forecast that a question means."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from covcast import Forecast, SpecError
from covcast_service.errors import ConflictError, NotFoundError, StaleError
from covcast_service.queries import freshness
from covcast_service.service import Service
from covcast_service.store import models, publications, queue
from covcast_service.store.database import Transaction
from covcast_service.store.publications import Publication


@dataclass(frozen=True)
class Published:
    """A publication, with how stale it is for the one who asks."""

    publication: Publication
    forecast: Forecast
    stale_sessions: int

    def select(self, assets: Sequence[str] | None) -> "Published":
        return replace(self, forecast=self.forecast.select(assets)) if assets else self

    def fresh_within(self, most: int | None) -> "Published":
        if most is not None and self.stale_sessions > most:
            raise StaleError(
                f"The forecast as of {self.publication.as_of} is {self.stale_sessions} sessions "
                f"stale, and max_stale_sessions is {most}."
            )
        return self


def find(
    service: Service,
    name: str,
    horizon: int | None = None,
    as_of: dt.date | None = None,
    version: int | None = None,
) -> Published:
    """Return the live forecast, or the one of a past date or of a version."""
    now, settings = service.now(), service.settings
    if as_of is not None and as_of > (now + dt.timedelta(hours=14)).date():
        raise SpecError(f"as_of {as_of} is in the future.")
    with service.database.reading() as tx:
        model = models.get(tx, name)
        if version is not None:
            models.version(tx, name, version)
        if as_of is not None or version is not None:
            publication = _past(service, tx, name, as_of, version)
        elif model.live_publication is not None:
            publication = publications.get(tx, name, model.live_publication)
        else:
            job = queue.last(tx, "refit", name)
            why = job.message if job and job.message else f"Run `covcast refit {name}`."
            raise ConflictError(f"The model {name} has no live version yet. {why}")
        forecast = publications.forecast(tx, publication, choose_horizon(publication, horizon))
    calendar = publication.provenance.sessions
    stale = freshness.stale_sessions(
        calendar, publication.as_of, now, settings, as_of or dt.date.max
    )
    return Published(publication, forecast, max(stale, publication.stale_sessions))


def history(
    service: Service,
    tx: Transaction,
    name: str,
    horizon: int,
    dates: Sequence[dt.date],
) -> list[Published]:
    """Return the forecasts of this run of consecutive published dates that have the horizon."""
    found = publications.between(tx, name, dates[0], dates[-1]) if dates else []
    by_date = groupby(sorted(found, key=lambda p: p.as_of), lambda p: p.as_of)
    chosen = [_of_record(service, list(same)) for _, same in by_date]
    return [
        Published(p, publications.forecast(tx, p, horizon), p.stale_sessions)
        for p in chosen
        if horizon in p.horizons
    ]


def choose_horizon(publication: Publication, horizon: int | None) -> int:
    if horizon is not None and horizon not in publication.horizons:
        raise NotFoundError.among("horizon", horizon, publication.horizons)
    return horizon or publication.horizons[0]


def _past(
    service: Service, tx: Transaction, name: str, as_of: dt.date | None, version: int | None
) -> Publication:
    found = publications.latest(tx, name, as_of or dt.date.max, version)
    if found and version is not None:
        # The first is the one that the version was fitted for, whatever was revised later.
        return found[0]
    if found:
        return _of_record(service, found)
    if version is not None:
        raise NotFoundError(f"Version {version} has no forecast as of {as_of or 'any date'}.")
    dates = publications.dates(tx, name, None, None)
    first = f"The first is as of {dates[0]}; " if dates else ""
    raise NotFoundError(
        f"{name} has no forecast as of {as_of}. {first}`covcast backfill` makes earlier ones."
    )


def _of_record(service: Service, same_date: list[Publication]) -> Publication:
    """Of one date's publications, choose the last made before the next session was over.

    So a late correction on the day counts, and no revision after it ever changes the answer.
    """
    live = [p for p in same_date if p.origin == "live"] or same_date[:1]
    if len(live) == 1:
        return live[0]
    calendar = live[0].provenance.sessions
    over = freshness.cutoff(
        calendar, freshness.next_session(calendar, live[0].as_of), service.settings
    )
    return next((p for p in reversed(live) if p.published_at < over), live[0])

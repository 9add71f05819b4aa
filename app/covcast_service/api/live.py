"""Each process's copy of the live forecasts and the keys, so that serving needs no database."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from covcast import Forecast
from covcast_service.api.addresses import is_exposed
from covcast_service.definitions import Scope
from covcast_service.errors import UnavailableError
from covcast_service.queries import freshness
from covcast_service.queries.lookup import Published, choose_horizon
from covcast_service.service import Service
from covcast_service.store import keys, models, publications
from covcast_service.store.database import Transaction
from covcast_service.store.publications import Publication

log = logging.getLogger("covcast.api")
_POLL_SECONDS = 0.2
_CACHE_BYTES, _CACHE_ENTRIES = 200_000_000, 5000
Headers = list[tuple[bytes, bytes]]


@dataclass(frozen=True)
class Reply:
    """A reply that is too large to hold has `chunks` in place of a `body`."""

    route: str
    status: int
    etag: bytes
    headers: Headers
    body: bytes
    chunks: Iterator[bytes] | None = None


@dataclass(frozen=True)
class _Live:
    publication: Publication
    forecasts: dict[int, Forecast]
    stale_sessions: int = 0


@dataclass(eq=False)
class Snapshot:
    """Replaced whole when anything in it changes, which also drops the replies made from it.

    `locked` is whether requests need a key. Nothing that happens to the database ends that: not
    revoking the last key, and not losing them all. `keyless` is whether it holds none at all.
    """

    scopes: dict[str, Scope]
    locked: bool
    keyless: bool
    live: dict[str, _Live]
    replies: dict[tuple[str, bytes, bytes], Reply] = field(default_factory=dict)
    _bytes: int = 0

    def find(self, name: str, horizon: int | None) -> Published | None:
        if (live := self.live.get(name)) is None:
            return None
        forecast = live.forecasts[choose_horizon(live.publication, horizon)]
        return Published(live.publication, forecast, live.stale_sessions)

    def keep(self, key: tuple[str, bytes, bytes], reply: Reply) -> None:
        if self._bytes > _CACHE_BYTES or len(self.replies) > _CACHE_ENTRIES:
            self.replies, self._bytes = {}, 0
        self.replies[key] = reply
        self._bytes += len(reply.body) + len(key[1])


class Watcher:
    """Polls the database. The clock has its own thread, so staleness counts on through a hang."""

    def __init__(self, service: Service) -> None:
        self.snapshot: Snapshot | None = None
        self._service, self._stop = service, threading.Event()
        self._reading, self._swapping = threading.Lock(), threading.Lock()
        self._read_at, self.reachable = time.monotonic(), True
        self._locked = service.settings.require_keys or is_exposed(service.settings)

    @property
    def age(self) -> float:
        """The seconds since the database last answered."""
        return time.monotonic() - self._read_at

    def start(self) -> None:
        self._poll()
        for step in (self._poll, self._swap):
            threading.Thread(target=self._repeat, args=(step,), daemon=True).start()

    def stop(self) -> None:
        self._stop.set()

    def refresh(self) -> None:
        with self._reading:
            with self._service.database.reading() as tx:
                known = keys.every(tx)
                live = {m.name: self._read(tx, m) for m in models.every(tx) if m.live_publication}
            scopes = {key.digest: key.scope for key in known if key.revoked_at is None}
            self._locked |= bool(known)
            self._swap(Snapshot(scopes, self._locked, not known, live))
            self._read_at = time.monotonic()

    def _repeat(self, step: Callable[[], None]) -> None:
        while not self._stop.wait(_POLL_SECONDS):
            try:
                step()
            except Exception:
                log.exception("The live forecasts could not be refreshed")
                self._stop.wait(5)

    def _poll(self) -> None:
        try:
            self.refresh()
        except UnavailableError as error:
            if self.reachable:
                log.warning("%s The live forecasts are still served.", error)
            self.reachable = False
        else:
            if not self.reachable:
                log.info("The database is back.")
            self.reachable = True

    def _read(self, tx: Transaction, model: models.Model) -> _Live:
        known = self.snapshot.live.get(model.name) if self.snapshot else None
        current = known and known.publication.published_at >= model.created_at
        if known and current and known.publication.number == model.live_publication:
            return known
        publication = publications.get(tx, model.name, model.live_publication or 0)
        return _Live(
            publication,
            {h: publications.forecast(tx, publication, h) for h in publication.horizons},
        )

    def _swap(self, new: Snapshot | None = None) -> None:
        with self._swapping:
            old = self.snapshot
            if (new := new or old) is None:
                return
            live = {
                name: replace(x, stale_sessions=self._staleness(x.publication))
                for name, x in new.live.items()
            }
            access = (new.scopes, new.locked, new.keyless)
            if old is None or (old.scopes, old.locked, old.keyless, old.live) != (*access, live):
                self.snapshot = Snapshot(*access, live)

    def _staleness(self, publication: Publication) -> int:
        now, settings = self._service.now(), self._service.settings
        stale = freshness.stale_sessions(
            publication.provenance.sessions, publication.as_of, now, settings
        )
        return max(stale, publication.stale_sessions)

"""Prometheus metrics. Requests are summed over the processes; the rest is read from the store."""

import os
from collections.abc import Iterator
from functools import lru_cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from covcast_service.errors import UnavailableError
from covcast_service.queries import status
from covcast_service.service import Service
from covcast_service.store import models, queue

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


class Metrics:
    def __init__(self, service: Service) -> None:
        self._registry = CollectorRegistry()
        own = None if os.environ.get(SHARED_FOLDER) else self._registry
        if own is None:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
        self._registry.register(_StoreCollector(service))
        count = Counter("covcast_requests", "Requests.", ["route", "status"], registry=own)
        time = Histogram(
            "covcast_request_seconds", "Time to answer.", ["route"], registry=own, buckets=_BUCKETS
        )

        @lru_cache(maxsize=1024)
        def children(route: str, code: int) -> tuple[Counter, Histogram]:
            return count.labels(route, code), time.labels(route)

        self._children = children

    def observe(self, route: str, code: int, seconds: float) -> None:
        count, time = self._children(route, code)
        count.inc()
        time.observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _StoreCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        up = ("covcast_database_up", "Whether the database answers.")
        try:
            with self._service.database.reading() as tx:
                known = [status.of_model(self._service, tx, model) for model in models.every(tx)]
                last = {m.name: queue.last(tx, "refit", m.name, finished=True) for m in known}
                sources, waiting = status.of_sources(tx), queue.count_open(tx)
        except UnavailableError:
            yield GaugeMetricFamily(*up, 0)
            return
        yield GaugeMetricFamily(*up, 1)
        yield GaugeMetricFamily("covcast_jobs_open", "Jobs that are queued or running.", waiting)
        failed = {name: job is not None and job.status == "failed" for name, job in last.items()}
        for name, meaning, values in (
            ("model_live_version", "The live version.", {m.name: m.live_version for m in known}),
            (
                "model_stale_sessions",
                "Sessions since as_of.",
                {m.name: m.stale_sessions for m in known},
            ),
            ("model_held", "Whether a rollback holds.", {m.name: m.held for m in known}),
            (
                "model_refit_due",
                "Whether the data has no version.",
                {m.name: m.refit_due for m in known},
            ),
            ("model_refit_failed", "Whether the last refit failed.", failed),
            (
                "source_failed",
                "Whether the last fetch failed.",
                {s.name: bool(s.error) for s in sources},
            ),
        ):
            family = GaugeMetricFamily(f"covcast_{name}", meaning, labels=[name.partition("_")[0]])
            for subject, value in values.items():
                if value is not None:
                    family.add_metric([subject], value)
            yield family

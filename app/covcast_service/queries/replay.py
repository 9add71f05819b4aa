"""Runs a publication's data through its version again, for scenarios and simulations."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, TypeVar

import pandas as pd

from covcast import CovcastError, Filtered, RiskModel
from covcast_service.errors import ConflictError
from covcast_service.queries.inputs import read_inputs
from covcast_service.service import Service
from covcast_service.store import models
from covcast_service.store.publications import Publication

T = TypeVar("T")


class Memo:
    """Keeps the last few results, and computes one at a time, which bounds its memory."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._kept: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        value: T | None = self._kept.get(key)
        if value is None:
            with self._lock:
                value = self._kept.pop(key) if key in self._kept else compute()
                self._kept[key] = value
                while len(self._kept) > self._size:
                    self._kept.popitem(last=False)
        return value


class Replay:
    def __init__(self, service: Service, publication: Publication) -> None:
        if publication.version is None:
            raise ConflictError(
                f"The forecast as of {publication.as_of} is a backfill, which keeps no parameters "
                "to run a scenario or a simulation with."
            )
        with service.database.reading() as tx:
            definition = models.get(tx, publication.model).definition
            parameters = models.parameters(tx, publication.model, publication.version)
            inputs = read_inputs(tx, definition, service.settings, publication.provenance)
        self.filtered: Filtered = inputs.filter(RiskModel.from_bytes(parameters))
        self.shocks = cache(self.filtered.shocks)


def identity(publication: Publication) -> Hashable:
    """A deleted model's numbers may be given again, but not at the same time."""
    return publication.model, publication.number, publication.published_at


def simulated_shocks(
    replay: Callable[[], Replay], horizon: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """Return the shocks, or why there are none: the Gaussian figures do not need them."""
    try:
        return replay().shocks(horizon), []
    except CovcastError as error:
        return None, [f"There is no historical simulation. {error}"]

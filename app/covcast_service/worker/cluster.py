"""Sends heavy work to the Dask cluster, if the settings name one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from covcast import SpecError
from covcast_service import isolation
from covcast_service.errors import CancelledError, UnavailableError
from covcast_service.service import Service
from covcast_service.settings import Settings

T = TypeVar("T")
_WAIT_SECONDS, _WATCH_SECONDS = 20, 0.05


def compute(service: Service, task: Callable[[], T]) -> T:
    """Run a fit on the cluster, or else in a child process. Dask limits its own workers' memory."""
    if (address := service.settings.dask_address) is None:
        return isolation.compute(service, task)
    limits = isolation.Limits.of_fit(service.settings)
    deadline = time.monotonic() + limits.seconds
    # Closing the client gives up whatever it has submitted.
    with _client(address, default=False) as client:
        future = client.submit(task, pure=False)
        while not future.done():
            if service.cancelled.wait(_WATCH_SECONDS):
                raise CancelledError("It was cancelled.")
            if time.monotonic() > deadline:
                raise limits.too_slow()
        import distributed

        try:
            result: T = future.result(_WAIT_SECONDS)
        except (OSError, distributed.CancelledError, distributed.KilledWorker):
            raise UnavailableError(f"The Dask cluster at {address} lost the fit.") from None
        return result


@contextmanager
def folds(settings: Settings) -> Iterator[int | None]:
    """Within this, the library's folds run on the cluster. It gives the `n_jobs` to pass."""
    if settings.dask_address is None:
        yield None
        return
    from joblib import parallel_config

    with _client(settings.dask_address, default=True), parallel_config("dask"):
        yield -1


@contextmanager
def _client(address: str, default: bool) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise SpecError("COVCAST_DASK_ADDRESS needs Dask: pip install 'covcast[dask]'.") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_WAIT_SECONDS, set_as_default=default)
    except (OSError, ValueError):
        raise UnavailableError(f"The Dask scheduler at {address} cannot be reached.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except OSError:
            raise UnavailableError(f"The Dask cluster at {address} has no workers.") from None
        yield client

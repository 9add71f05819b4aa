"""Sends heavy work to the Dask cluster, if the settings name one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from covcast import SpecError
from covcast_service.errors import UnavailableError
from covcast_service.settings import Settings

T = TypeVar("T")
_WAIT_SECONDS = 20


def run(settings: Settings, task: Callable[[], T]) -> T:
    if settings.dask_address is None:
        return task()
    with _client(settings.dask_address) as client:
        result: T = client.submit(task, pure=False).result()
        return result


@contextmanager
def folds(settings: Settings) -> Iterator[int | None]:
    """Within this, the library's folds run on the cluster. It gives the `n_jobs` to pass."""
    if settings.dask_address is None:
        yield None
        return
    from joblib import parallel_config

    with _client(settings.dask_address), parallel_config("dask"):
        yield -1


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise SpecError("COVCAST_DASK_ADDRESS needs Dask: pip install 'covcast[dask]'.") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_WAIT_SECONDS)
    except (OSError, ValueError):
        raise UnavailableError(f"The Dask scheduler at {address} cannot be reached.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        except TimeoutError:
            raise UnavailableError(f"The Dask cluster at {address} has no workers.") from None
        yield client

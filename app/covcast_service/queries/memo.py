"""A small cache for what is costly to read or compute, shared between threads."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Keeps the most recently used results, up to a total weight of `size`.

    Each weighs 1, unless `weigh` says otherwise. Callers of one key share one computation. At most
    `at_once` run at a time, which bounds their memory, and none holds up a result that is kept.
    """

    def __init__(
        self, size: int, weigh: Callable[[Any], int] = lambda _: 1, at_once: int = 4
    ) -> None:
        self._size, self._weigh = size, weigh
        self._lock, self._turns = threading.Lock(), threading.Semaphore(at_once)
        self._results: dict[Hashable, Future[Any]] = {}
        self._weights: OrderedDict[Hashable, int] = OrderedDict()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result for `key`. An error reaches those who wait for it, and is not kept."""
        with self._lock:
            first = key not in self._results
            result: Future[T] = self._results.setdefault(key, Future())
            if key in self._weights:
                self._weights.move_to_end(key)
        if first:
            try:
                with self._turns:
                    value = compute()
                self._keep(key, self._weigh(value))
            except BaseException as error:
                with self._lock:
                    del self._results[key]
                result.set_exception(error)
            else:
                result.set_result(value)
        return result.result()

    def _keep(self, key: Hashable, weight: int) -> None:
        with self._lock:
            self._weights[key] = weight
            while len(self._weights) > 1 and sum(self._weights.values()) > self._size:
                del self._results[self._weights.popitem(last=False)[0]]

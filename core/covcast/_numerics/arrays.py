"""Array types, and the memory budget for work on stacks of matrices."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from covcast.errors import DataError, TooLargeError

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_BLOCK_ENTRIES = 500_000
_MIN_BLOCK_ROWS = 8
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def as_matrix(name: str, values: Any) -> Array:
    """Return numbers as two dimensions, reading a vector as one column."""
    try:
        matrix = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table of numbers: {error}.") from None
    if matrix.ndim not in (1, 2):
        raise DataError(f"{name} must have one or two dimensions; its shape is {matrix.shape}.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def blocks(rows: slice, n: int) -> Iterator[slice]:
    """Split `rows` into runs whose (n, n) matrices take a few megabytes together."""
    size = max(_MIN_BLOCK_ROWS, _BLOCK_ENTRIES // (n * n))
    for start in range(rows.start, rows.stop, size):
        yield slice(start, min(start + size, rows.stop))


def with_intercept(x: Array) -> Array:
    """Return u = (1, x) for each row, stored by column as the solvers read it."""
    u = np.empty((len(x), x.shape[1] + 1), order="F")
    u[:, 0] = 1.0
    u[:, 1:] = x
    return u


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Refuse work that would hold more float64 values than this machine can."""
    needed, limit = 8.0 * floats, _memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


@cache
def _memory_limit() -> float:
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)

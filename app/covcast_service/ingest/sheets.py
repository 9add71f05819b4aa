"""A sheet is a grid of text cells: what every format becomes before it is understood."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from covcast_service.errors import LimitError
from covcast_service.settings import Settings

Row = list[str]
Array = NDArray[np.floating[Any]]


@dataclass
class Sheet:
    """Row i is line i + 1.

    separator: None if the format has real numbers and cells, and " " for aligned text.
    declared: the options that the file states itself.
    """

    name: str
    rows: list[Row]
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    declared: dict[str, str] = field(default_factory=dict)


def require_within(limits: Settings, **sizes: int) -> None:
    """Refuse a size, such as rows=..., that is above the setting max_rows."""
    for what, size in sizes.items():
        if size > (most := getattr(limits, f"max_{what}")):
            raise LimitError(
                f"The file has more than {most:,} {what.replace('_', ' ')}. Load it in parts, or "
                f"raise COVCAST_MAX_{what.upper()}."
            )


def collect(rows: Iterable[Row], limits: Settings) -> list[Row]:
    """Gather rows, and stop as soon as they pass a limit."""
    kept, widest, cells = [], 0, 0
    for row in rows:
        kept.append(row)
        widest, cells = max(widest, len(row)), cells + len(row)
        if len(kept) > limits.max_rows or widest > limits.max_columns or cells > limits.max_cells:
            require_within(limits, rows=len(kept), columns=widest, cells=cells)
    return kept

"""Series names in CSV, where a spreadsheet would run some of them as formulas."""

import csv
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@]")


def to_csv(table: "pd.DataFrame", index_label: str) -> str:
    """Floats read back exactly. An apostrophe guards each name that looks like a formula."""
    guarded = table.rename(columns=guard)
    if table.index.dtype.kind != "M":
        guarded = guarded.rename(index=guard)
    return guarded.to_csv(index_label=index_label, lineterminator="\n")


def unguard(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def split_names(texts: Iterable[str]) -> list[str]:
    """Split lists such as `A,"B, Inc"` at their commas."""
    rows = csv.reader((re.sub(r"[\r\n\0]", " ", t)[:100_000] for t in texts), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]


def guard(name: str) -> str:
    """Return a name that a spreadsheet will not run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name

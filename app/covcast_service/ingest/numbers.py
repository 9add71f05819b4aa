"""Numbers: decimal marks, thousands separators, per-cent signs and words for a missing value."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covcast import DataError
from covcast_service.definitions.reading import DecimalMark
from covcast_service.ingest.sheets import Array

_MISSING = re.compile(
    r"|[-–—.?*]{1,3}|n[./]?[ad]\.?|#n/?a.*|#nv|#null!|nan|null|none|nil|missing|<na>|nat|\\n",  # noqa: RUF001
    re.IGNORECASE,
)
_SENTINELS = (-99.99, -999.0, -999.99, -9999.0)
_DECORATION = re.compile(r"[\s'’\"=$€£¥%]|^(?:USD|EUR|GBP|CHF)|(?:USD|EUR|GBP|CHF)$")  # noqa: RUF001
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(
        rf"[-+]?(?:(?:[1-9]\d?\d?(?:,\d\d\d?)*,\d{{3}}|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}"
    ),
    "comma": re.compile(rf"[-+]?(?:(?:[1-9]\d?\d?(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}"),
}


@dataclass(frozen=True)
class Numbers:
    """`signed` marks the columns written with per-cent signs, whose values are not yet divided."""

    values: Array
    signed: list[bool]
    notes: list[str]


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    return any(form.fullmatch(_bare(cell)) for form in _FORMS.values())


def parse_numbers(
    columns: Sequence[Sequence[str]],
    names: Sequence[str],
    lines: Sequence[int],
    mark: DecimalMark | None,
    separator: str | None,
) -> Numbers:
    """Read columns of cells, with one decimal mark for them all."""
    notes: list[str] = []
    declared, mark = mark, mark or _decide(columns, separator)
    if mark == "comma" and not declared:
        notes.append("The numbers have decimal commas.")
    values, signed = np.empty((len(lines), len(columns))), []
    for j, (cells, name) in enumerate(zip(columns, names, strict=True)):
        text = "".join(cells)
        signed.append("%" in text)
        try:
            if mark == "comma" or "_" in text:
                raise ValueError
            values[:, j] = [float(cell or "nan") for cell in cells]
        except ValueError:
            values[:, j] = [
                _number(cell, mark, signed[j], f"Line {line}: {name}")
                for cell, line in zip(cells, lines, strict=True)
            ]
    if (huge := np.abs(values) > 1e100).any():
        i, j = np.argwhere(huge)[0]
        raise DataError(
            f"Line {lines[i]}: {names[j]} is {columns[j][i].strip()}, which is infinite."
        )
    if (marked := np.isin(values, _SENTINELS)).any():
        codes = " and ".join(f"{code:g}" for code in np.unique(values[marked]))
        notes.append(f"{marked.sum():,} cells of {codes} are read as missing.")
        values[marked] = np.nan
    return Numbers(values, signed, notes)


def from_percent(values: Array) -> Array:
    """Divide by 100 so that 1.13 gives the very float that 0.0113 does."""
    exact = values / 100
    tidy = np.round(exact, 14)
    return np.where(np.abs(tidy - exact) <= 1e-15 * np.abs(exact), tidy, exact)


def _bare(cell: str) -> str:
    text = (
        _DECORATION.sub("", unicodedata.normalize("NFKC", cell))
        .replace("\N{MINUS SIGN}", "-")
        .replace("\N{EN DASH}", "-")
    )
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _number(cell: str, mark: DecimalMark, signed: bool, where: str) -> float:
    if is_missing(cell):
        return np.nan
    if not _FORMS[mark].fullmatch(text := _bare(cell)):
        raise DataError(
            f"{where} is {cell.strip()[:40]!r}, which is not a number with a decimal {mark}."
        )
    value = float(
        text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    )
    if signed and value and "%" not in cell:
        raise DataError(f"{where} is {cell.strip()}, but its other cells have per-cent signs.")
    return value


def _decide(columns: Sequence[Sequence[str]], separator: str | None) -> DecimalMark:
    """Take the mark of the first cell that can be read in one way only."""
    commas = any("," in "".join(cells) for cells in columns)
    if not commas and separator != ";":
        return "point"
    unclear = None
    for cell in (cell for cells in columns for cell in cells if "," in cell or "." in cell):
        marks = [mark for mark, form in _FORMS.items() if form.fullmatch(_bare(cell))]
        if len(marks) == 1:
            return marks[0]
        unclear = cell.strip() if marks else unclear
    if unclear:
        raise DataError(
            f"The numbers, such as {unclear}, are ambiguous: the mark may be a decimal one or may "
            "separate thousands. Set --decimal to point or comma."
        )
    return "point"

"""Delimited and space-aligned text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from covcast import DataError
from covcast_service.errors import LimitError
from covcast_service.ingest.dates import is_date
from covcast_service.ingest.sheets import Row, Sheet, collect, require_within
from covcast_service.settings import Settings

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference: commas inside numbers and dates can pass for separators, and tabs cannot.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2000
_LONGEST_CELL = 60
# A spreadsheet saves a wrapped heading with its line break.
_HEAD, _WRAPPED_CELL = (
    100_000,
    re.compile(r'(?<=[,;\t])"\w[^",;\t\r\n]*(?:\r?\n[^",;\t\r\n]+){1,3}"'),
)
_ALIGNED_CELL = re.compile(r'"([^"]*)"|(\S+(?: \d\d:\d\d\S*)?)')


def decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note unless its encoding is certain."""
    found = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if found is None and data[:200].count(0) > len(data[:200]) // 3:
        found = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    notes = []
    try:
        text = data.decode(found or "utf-8")
    except (LookupError, ValueError) as error:
        if found:
            raise DataError(f"The file cannot be read as {found!r}: {error}.") from None
        sample = data[:1_000_000].decode(errors="replace")
        damaged = 2 * sample.count("\ufffd") < sum(not character.isascii() for character in sample)
        text = data.decode(found := "UTF-8" if damaged else "Windows-1252", errors="replace")
        notes.append(
            f"The text is not valid UTF-8, and is read as {found}; --encoding sets another."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError("The file is not text, zip, gzip, a workbook, Parquet or JSON.")
    return text, notes


def text_sheet(text: str, name: str, limits: Settings) -> Sheet:
    require_within(limits, rows=max(text.count("\n"), text.count("\r")) - 1)
    sample = [line[:_SAMPLE_CHARACTERS] for line in islice(_lines(text, limits), _SAMPLE_LINES)]
    separator = max(_SEPARATORS, key=lambda candidate: _evidence(sample, candidate))
    rows = collect(_split(_lines(text, limits), separator), limits)
    if separator == " ":
        _rejoin_names(text, rows, limits)
    notes = [] if separator == "," else [f"The cells are separated by {_SEPARATORS[separator]}."]
    return Sheet(name, rows, separator, notes)


def _lines(text: str, limits: Settings) -> Iterator[str]:
    if '"' in text:
        text = (
            _WRAPPED_CELL.sub(lambda match: " ".join(match[0].split()), text[:_HEAD]) + text[_HEAD:]
        )
    for match in re.finditer(r"([^\r\n]*)(?:\r*\n|\r|\Z)", text):
        if match.end() - match.start() > limits.max_columns * _LONGEST_CELL:
            raise LimitError(f"A line is too long for {limits.max_columns:,} columns, the limit.")
        yield match[1]


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    for line in lines:
        if separator == " ":
            yield [quoted or bare for quoted, bare in _ALIGNED_CELL.findall(line)]
        elif '"' in line:
            # Line by line, so that a stray quote in a note cannot swallow the table.
            try:
                yield next(
                    csv.reader(io.StringIO(line), delimiter=separator, skipinitialspace=True)
                )
            except csv.Error as error:
                raise DataError(f"A line cannot be split into cells: {error}.") from None
        else:
            yield line.split(separator)


def _evidence(lines: list[str], separator: str) -> int:
    """Count the dates that this separator sets apart from other cells."""
    rows = [row for row in _split(lines, separator) if len(row) > 1]
    down = Counter(
        j for row in rows for j, cell in enumerate(row[:50]) if is_date(cell, numeric=True)
    )
    across = max((sum(map(is_date, row)) for row in rows[:20]), default=0)
    return max([*down.values(), across])


def _rejoin_names(text: str, rows: list[Row], limits: Settings) -> None:
    """In aligned text, a name such as `Adj Close` is one cell if wider gaps part the columns."""
    width = Counter(len(row) for row in rows[:_SAMPLE_LINES]).most_common(1)[0][0]
    for i, line in enumerate(islice(_lines(text, limits), _SAMPLE_LINES)):
        cells = re.split(r"\s{2,}", line.strip())
        if len(rows[i]) != width and len(cells) > 1 and len(cells) in (width, width - 1):
            rows[i] = cells

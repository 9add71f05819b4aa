"""Reads a table's header rows: each column's series, and its field if it has one."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from covcast import DataError
from covcast_service.csv_text import unguard
from covcast_service.ingest.blocks import Block
from covcast_service.ingest.sheets import Row

# The fields that can be a series' value, best first, and those that only come along with one.
PRICE_FIELDS = (
    *("adjclose", "adjustedclose", "adjusted", "closeadj", "close", "closelast", "closeprice"),
    *("closingprice", "pxlast", "lastprice", "last", "settle", "price", "prc", "nav"),
    *("schlusskurs", "schluss", "zuletzt", "dernier", "último", "cierre"),
)
RETURN_FIELDS = ("return", "returns", "ret", "dailyreturn", "totalreturn", "logreturn")
PLAIN_FIELDS = ("value", "obsvalue", "level")
_SIDE_FIELDS = (
    *("open", "high", "low", "volume", "vol", "change", "chg", "pxopen", "pxhigh", "pxlow"),
    *("pxvolume", "adjopen", "adjhigh", "adjlow", "adjvolume", "dividends", "stocksplits"),
    *(
        "capitalgains",
        "openinterest",
        "openint",
        "vwap",
        "turnover",
        "bid",
        "ask",
        "prevclose",
        "closetime",
        "quotevolume",
    ),
    *("eröffnung", "eröffn", "erster", "hoch", "tief", "volumen", "umsatz", "ouv", "plushaut"),
    *("plusbas", "variation", "apertura", "máximo", "mínimo", "var"),
)
_INITIALS = {"o": "open", "h": "high", "l": "low", "c": "close"}
_VALUE_FIELDS = {*PRICE_FIELDS, *RETURN_FIELDS, *PLAIN_FIELDS}
_FIELDS = {*_VALUE_FIELDS, *_SIDE_FIELDS}
SERIES_LABELS = {
    *("series", "seriesid", "ticker", "tickers", "symbol", "symbols", "security", "asset"),
    *("name", "instrument", "id", "permno", "isin", "ric", "code", "variable", "stock"),
}
_LEVEL_LABELS = {"", "price", "attributes", "field", "fields", "date", "dates", *SERIES_LABELS}
_UNITS = re.compile(
    r"[(\[]?(?:%|percent|pct|usd|eur|gbp|decimal|index|points)[)\]]?", re.IGNORECASE
)
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Column:
    """`label` is the heading as written. `series` is empty where it names a field alone."""

    position: int
    label: str
    series: str
    field: str = ""


def key(text: str) -> str:
    """Return a heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", text).casefold()


def clean_name(text: str) -> str:
    name = unicodedata.normalize("NFC", unguard(text.strip().strip("\ufeff\u200b")))
    if len(name) > _LONGEST_NAME or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise DataError(
            f"The series name {name[:40]!r} has a control character, or more than "
            f"{_LONGEST_NAME} characters."
        )
    return name


def read_header(block: Block) -> tuple[list[Column], bool]:
    """Return every column but the dates', and whether a row of units says per cent."""
    width = Counter(len(row) for row in block.rows[:1000]).most_common(1)[0][0]
    levels = _levels(block, width)
    if not levels:
        if width != 2:
            raise DataError(f"There is no header above line {block.lines[0]} to name the series.")
        return [Column(1 - block.date_column, "", "")], False
    places = [j for j in range(max(width, len(levels[-1]))) if j != block.date_column]
    *upper, names = [[clean_name("".join(row[j : j + 1])) for j in places] for row in levels]
    percent = False
    if upper and all(_UNITS.fullmatch(name) for name in names if name):
        percent = all(key(name) in ("", "percent", "pct") for name in names)
        *upper, names = [*upper]
    label = key("".join(levels[len(upper) - 1][block.date_column :][:1]))
    if upper and label in _LEVEL_LABELS:
        # A merged cell leaves the rest of its span blank.
        over = [next((c for c in upper[-1][j::-1] if c), "") for j in range(len(places))]
        for series, fields in ((names, over), (over, names)):
            if _are_fields([key(field) for field in fields if field]):
                triples = zip(places, series, fields, strict=True)
                return [Column(j, f"{s} {f}".strip(), s, key(f)) for j, s, f in triples], percent
    # A row of currencies or of kinds may stand below the names.
    names = next(
        (row for row in [names, *upper[::-1]] if len(set(row)) == len(row) and all(row)), names
    )
    if set(_INITIALS) <= set(names):
        names = [_INITIALS.get(name, name) for name in names]
    columns = [Column(j, name, *_split(name)) for j, name in zip(places, names, strict=True)]
    # LOW and OPEN are tickers too, so a few such headings do not make a table of fields.
    if _are_fields([c.field for c in columns if c.label and key(c.label) not in SERIES_LABELS]):
        return columns, percent
    return [Column(c.position, c.label, c.label) for c in columns], percent


def stated_name(block: Block) -> str | None:
    """Return the series that a note such as `Security, SPX Index` names."""
    notes = (row for row in block.above[:-1] if len(row) > 1 and key(row[0]) in SERIES_LABELS)
    return next((clean_name(row[1]) for row in notes if row[1].strip()), None)


def _levels(block: Block, width: int) -> list[Row]:
    """Return the rows directly above the values that have headings, top first."""
    levels: list[Row] = []
    for row in reversed(block.above):
        if block.sheet.separator == " " and row[:1] == ["#"]:
            row = row[1:]
        filled = [j for j, cell in enumerate(row) if cell.strip()]
        # R and pandas may leave out the dates' own heading.
        short = block.date_column == 0 and len(row) == width - 1 and (not levels or len(row) > 1)
        if short and filled and not _names_dates(row[0]):
            row, filled = ["", *row], [j + 1 for j in filled]
        rule = all(re.fullmatch(r"[-=_:]*", cell.strip()) for cell in row)
        if not rule and any(j != block.date_column for j in filled):
            levels.insert(0, row)
        elif levels:
            break
    return levels[-3:]


def _names_dates(cell: str) -> bool:
    return key(cell) in ("date", "dates", "datetime", "time", "timestamp", "day")


def _are_fields(fields: list[str]) -> bool:
    known = [field for field in fields if field in _FIELDS]
    return bool(_VALUE_FIELDS.intersection(known)) and 2 * len(known) > len(fields)


def _split(name: str) -> tuple[str, str]:
    """Split headings such as `VIX Close`, `AAPL.Adjusted` and `('Close', 'SPY')`."""
    if (field := key(re.sub(r"^\d\. ", "", name))) in _FIELDS:
        return "", field
    cuts = [match.span() for match in re.finditer(r"[ _.:|,]+", name)]
    for start, end in cuts:
        if key(name[end:]) in _FIELDS:
            return name[:start].strip("(')"), key(name[end:])
    for start, end in reversed(cuts):
        if key(name[:start]) in _FIELDS:
            return name[end:].strip("(')"), key(name[:start])
    return name, ""

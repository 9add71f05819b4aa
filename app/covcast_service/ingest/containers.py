"""Recognises a file's format by its bytes, and opens it as sheets."""

import datetime as dt
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import reduce
from pathlib import PurePath
from typing import IO, Any

from covcast import CovcastError, DataError
from covcast_service.ingest.json_shapes import json_sheet
from covcast_service.ingest.sheets import Sheet, collect, require_within
from covcast_service.ingest.text import decode, text_sheet
from covcast_service.settings import Settings

_CHUNK = 1 << 20
_DEEPEST = 2
_NOT_DATA = {".pdf", ".md", ".html", ".htm", ".png", ".doc", ".docx"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, RuntimeError)


def open_sheets(
    data: bytes, name: str, encoding: str | None, limits: Settings, depth: int = 0
) -> Iterator[Sheet]:
    if not data.strip():
        raise DataError("The file is empty.")
    if depth > _DEEPEST:
        raise DataError("The file is an archive of archives; unpack it first.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
        try:
            members = _unpack(data, name, limits)
        except (*_DAMAGE, ValueError) as error:
            raise DataError(f"The archive is cut off, damaged or encrypted: {error}.") from None
        if members is None:
            yield from _workbook(data, name, limits)
        for member, content in members or ():
            yield from open_sheets(content, member, encoding, limits, depth + 1)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        yield from _workbook(data, name, limits)
    elif data.startswith(b"PAR1"):
        yield _parquet(data, name, limits)
    else:
        text, notes = decode(data, encoding)
        start = text[:1000].lstrip().lower()
        if start.startswith(("<!doctype", "<html", "<?xml", "<head", "<body", "<!--")):
            raise DataError("This is an HTML or XML page, not a table of data.")
        is_json = start.startswith("{") or start[:1] + start[1:].lstrip()[:1] in ("[{", "[[", "[]")
        sheet = (json_sheet if is_json else text_sheet)(text, name, limits)
        sheet.notes[:0] = notes
        yield sheet


def _unpack(data: bytes, name: str, limits: Settings) -> list[tuple[str, bytes]] | None:
    """Return the archive's files, or None if it is a workbook."""
    if data.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
        return [(name.removesuffix(".gz"), _read(stream, limits))]
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never yields more than a member declares.
        require_within(limits, unpacked_bytes=sum(m.file_size for m in archive.infolist()))
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            _check_extent(archive, limits)
            return None
        members = [m for m in archive.infolist() if m.file_size and _is_data(PurePath(m.filename))]
        return [(PurePath(m.filename).name, _read(archive.open(m), limits)) for m in members]


def _check_extent(workbook: zipfile.ZipFile, limits: Settings) -> None:
    """A sheet is read as a full grid, so one far cell in a tiny file could take all memory."""
    for member in workbook.namelist():
        if member.endswith(".xml") and "sheet" in member:
            text = workbook.read(member)
            letters = set(re.findall(rb"\sr=[\"']([A-Z]{1,7})\d", text))
            numbers = set(re.findall(rb"\sr=[\"'][A-Z]+(\d{1,12})", text))
            width = max((reduce(lambda n, c: 26 * n + c - 64, s, 0) for s in letters), default=0)
            height = max(map(int, numbers), default=0)
            require_within(limits, rows=height, columns=width, cells=height * width)


def _is_data(path: PurePath) -> bool:
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not hidden and path.suffix.lower() not in _NOT_DATA


def _read(stream: IO[bytes] | gzip.GzipFile, limits: Settings) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        require_within(limits, unpacked_bytes=content.tell())
    return content.getvalue()


def _workbook(data: bytes, name: str, limits: Settings) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            height, width = (place + 1 for place in sheet.end or (0, 0))
            require_within(limits, rows=height, columns=width, cells=height * width)
            rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
            # A default title says nothing about the series, and the file's name may.
            yield Sheet(name if len(book.sheet_names) == 1 else title, rows)
    except CalamineError as error:
        raise DataError(f"The workbook cannot be read: {error}.") from None


def _parquet(data: bytes, name: str, limits: Settings) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        meta = file.metadata
        rows, columns = meta.num_rows, meta.num_columns
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        require_within(
            limits, rows=rows, columns=columns, cells=rows * columns, unpacked_bytes=size
        )
        table = file.read().to_pandas()
    except CovcastError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"The Parquet file is cut off or damaged: {error}.") from None
    if table.index.dtype.kind != "i" or table.index.name:
        table = table.reset_index(allow_duplicates=True)
    header = [
        list(map(str, table.columns.get_level_values(k))) for k in range(table.columns.nlevels)
    ]
    body = ([_text(cell) for cell in row] for row in table.itertuples(index=False, name=None))
    return Sheet(name, header + collect(body, limits))


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        # A workbook holds the ticker 7203 and the date 20240102 as floats.
        return repr(cell).removesuffix(".0")
    if isinstance(cell, dt.date):
        return cell.isoformat()
    return "" if cell is None else str(cell)

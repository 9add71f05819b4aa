"""Small files that unpack into something huge, in every format that can."""

import gzip
import io
import struct

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet

from tests.service.files import zipped

_OFFICE = "urn:oasis:names:tc:opendocument:xmlns"


def repeated(unit, count, start=b"date,A\n"):
    """Return a gzip of `start` and about `count` units, which is built without holding them."""
    block = max(1, min(count, 4_000_000 // len(unit)))
    return gzip.compress(start) + gzip.compress(unit * block) * (count // block)


def open_document(rows, columns, cell='office:value-type="float" office:value="1"/>'):
    content = (
        f'<office:document-content xmlns:office="{_OFFICE}:office:1.0" '
        f'xmlns:table="{_OFFICE}:table:1.0" xmlns:text="{_OFFICE}:text:1.0"><office:body>'
        '<office:spreadsheet><table:table table:name="S">'
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}" {cell}</table:table-row>'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    parts = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    return zipped(**parts, **{"META-INF/manifest.xml": "<manifest/>"})


def far_cell_xlsx(place):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[place] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def far_cell_xlsb(row, column):
    def record(kind, body=b""):
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + (
            bytes([len(body)]) + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(i, j):
        return record(0, struct.pack("<I", i) + bytes(13)) + record(5, struct.pack("<IId", j, 0, 1))

    sheets = record(0x9C, struct.pack("<II", 0, 1) + wide("rId1") + wide("S")) + record(0x90)
    extent = record(0x94, struct.pack("<4I", 0, row, 0, column))
    parts = {
        "[Content_Types].xml": "<Types/>",
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" '
        'Target="worksheets/sheet1.bin"/></Relationships>',
        "xl/workbook.bin": sheets + record(0x84),
        "xl/worksheets/sheet1.bin": b"".join(
            [record(0x81), extent, record(0x91), cell(0, 0), cell(row, column), record(0x92)]
        ),
    }
    return zipped(**parts)


def far_cell_xls(row, column):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HH", 0x600, kind) + bytes(12))

    def book(offset):
        return start(5) + record(0x85, struct.pack("<IHBB", offset, 0, 1, 0) + b"S") + record(10)

    def entry(name, kind, child, sector, size):
        text = name.encode("utf-16-le").ljust(64, b"\0")
        links = struct.pack("<HBB3i", 2 * len(name) + 2, kind, 1, -1, -1, child)
        return text + links + bytes(36) + struct.pack("<iQ", sector, size)

    cells = [record(0x203, struct.pack("<3Hd", i, j, 0, 1)) for i, j in ((0, 0), (row, column))]
    stream = b"".join([book(len(book(0))), start(16), *cells, record(10)]).ljust(4096, b"\0")
    # The container has one sector of links, one of names, and then the stream's eight.
    header = bytes.fromhex("d0cf11e0a1b11ae1") + bytes(16) + struct.pack("<5H", 62, 3, 0xFFFE, 9, 6)
    header += bytes(6) + struct.pack("<10i", 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    links = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    names = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header.ljust(512, b"\xff") + links.ljust(512, b"\xff") + names.ljust(512, b"\0") + stream


def parquet(columns, **options):
    pyarrow.parquet.write_table(
        pyarrow.table(columns), buffer := io.BytesIO(), compression="zstd", **options
    )
    return buffer.getvalue()


def same_text(text, rows):
    return pyarrow.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [text])


# Each makes a file that is past a default limit.
OVERSIZED = {
    "OpenDocument, repeated rows and columns": lambda: open_document(1_000_000, 16_000),
    "OpenDocument, just past the limit": lambda: open_document(5000, 10_000),
    "OpenDocument, one long text repeated": lambda: open_document(
        1000, 1000, f'office:value-type="string"><text:p>{"x" * 30_000}</text:p></table:table-cell>'
    ),
    "xlsx, a far cell": lambda: far_cell_xlsx("XFD1000000"),
    "xlsx, just past the limit": lambda: far_cell_xlsx("BZ600000"),
    "xlsb, a far cell": lambda: far_cell_xlsb(1_000_000, 90),
    "xls, a far cell": lambda: far_cell_xls(65_000, 1500),
    "Parquet, one long text repeated": lambda: parquet(
        {"date": same_text("x" * 100_000, 100_000)}, store_schema=False
    ),
    "Parquet, constant columns": lambda: parquet({c: np.zeros(4_000_000, np.int8) for c in "ABCD"}),
    "gzip, too many bytes": lambda: repeated(b"x" * 999 + b"\n", 600_000),
    "gzip, too many rows": lambda: repeated(b"2020-01-02,1\n", 28_000_000),
    "gzip, too many cells": lambda: repeated(b"2020-01-02" + b",11" * 100 + b"\n", 1_200_000),
    "gzip, too many words": lambda: repeated(b"2020-01-02" + b" 11" * 100 + b"\n", 1_200_000),
    "gzip, one long line": lambda: repeated(b"x", 400_000_000),
    "gzip, repeats within the limits": lambda: repeated(
        b"2020-01-02" + b",11" * 7 + b"\n", 4_900_000
    ),
    "JSON, empty lists": lambda: repeated(b"[],", 39_000_000, b"["),
    "JSON, one long list": lambda: repeated(b"11,", 39_000_000, b"[["),
    "zip of gzips": lambda: zipped(
        **dict.fromkeys(["a.gz", "b.gz", "c.gz"], repeated(b"x" * 999 + b"\n", 300_000))
    ),
    "a wide header over short rows": lambda: (
        b"date" + b",A" * 19_000 + b"\n" + b"2020-01-02,1\n" * 200_000
    ),
}

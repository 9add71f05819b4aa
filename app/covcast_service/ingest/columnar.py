"""Parquet and Stata files, whose columns have types."""

import datetime as dt
import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from covcast import CovcastError, DataError
from covcast_service.errors import listing
from covcast_service.ingest.sheets import Sheet, require_modest_growth, require_within
from covcast_service.settings import Settings

_BATCH_BYTES, _BATCH_CELLS = 100_000_000, 2_000_000
# What a number takes once it is unpacked.
_CELL_BYTES = 8


def parquet_sheet(data: bytes, name: str, limits: Settings) -> Sheet:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        # A list can hold any number of values, and is no series.
        flat = [f.name for f in file.schema_arrow if not pyarrow.types.is_nested(f.type)]
        nested = [f.name for f in file.schema_arrow if pyarrow.types.is_nested(f.type)]
        # Text is kept as a dictionary, so that one long value on every row is held once.
        text = _measure_parquet(file, set(flat), len(data), limits)
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data), read_dictionary=text)
        table = file.read(flat if nested else None, use_threads=False).to_pandas()
        if table.index.dtype.kind != "i" or table.index.name:
            table = table.reset_index(allow_duplicates=True)
        sheet = _sheet(table, name, len(data), limits)
    except CovcastError:
        raise
    except Exception as error:
        # The file's own pandas metadata steers the conversion, which can fail in any way.
        raise DataError(f"The Parquet file is cut off or damaged: {error}.") from None
    sheet.notes += [f"{listing(nested)} holds lists or records, and is left out."] * bool(nested)
    return sheet


def stata_sheet(data: bytes, name: str, limits: Settings) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"):
            with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
                width = max(len(reader.variable_labels()), 1)
            require_within(limits, columns=width)
            rows, size = 0, _BATCH_CELLS // width + 1
            plain = {"convert_dates": False, "convert_categoricals": False}
            with pd.read_stata(io.BytesIO(data), chunksize=size, **plain) as reader:  # type: ignore[call-overload]
                for part in reader:
                    require_within(limits, rows=(rows := rows + len(part)), cells=rows * width)
            return _sheet(pd.read_stata(io.BytesIO(data)), name, len(data), limits)
    except CovcastError:
        raise
    except Exception as error:
        # pandas names no error of its own for a damaged file.
        raise DataError(f"The Stata file is cut off or damaged: {error}.") from None


def _measure_parquet(file: Any, names: set[str], packed: int, limits: Settings) -> list[str]:
    """Refuse a file past a limit, and return the columns that can be read as dictionaries."""
    meta = file.metadata
    groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
    rows = max(meta.num_rows, sum(group.num_rows for group in groups))
    require_within(limits, rows=rows, columns=meta.num_columns, cells=rows * meta.num_columns)
    dictionaries, size = [], 0
    for j, column in enumerate(file.schema):
        if column.path not in names:
            continue
        chunks = [group.column(j) for group in groups]
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        size += max(stored, rows * max(_CELL_BYTES, column.length))
        require_within(limits, unpacked_bytes=size)
        if column.physical_type != "BYTE_ARRAY":
            continue
        if not any(e.startswith("DELTA") for chunk in chunks for e in chunk.encodings):
            dictionaries.append(column.path)
            continue
        # No value is longer than its column's stored bytes, so a batch of these has a bound.
        for batch in file.iter_batches(
            _BATCH_BYTES // max(stored, 2000) + 1, columns=[column.path]
        ):
            require_within(limits, unpacked_bytes=(size := size + batch.nbytes))
            require_modest_growth(packed, size)
    require_modest_growth(packed, size)
    return dictionaries


def _sheet(table: pd.DataFrame, name: str, packed: int, limits: Settings) -> Sheet:
    columns, size = [], 0
    for _, column in table.items():
        codes, values = pd.factorize(column)
        # A missing value has the code -1, and so is the last of these.
        texts = np.array([*map(_text, values.tolist()), ""], dtype=object)
        if column.dtype.kind == "O":
            size += int(np.array([len(text) for text in texts])[codes].sum())
            require_within(limits, unpacked_bytes=size)
            require_modest_growth(packed, size)
        columns.append(texts[codes].tolist())
    levels = range(table.columns.nlevels)
    header = [list(map(str, table.columns.get_level_values(k))) for k in levels]
    return Sheet(name, header + list(map(list, zip(*columns, strict=True))))


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)

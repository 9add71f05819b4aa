"""Answers as JSON, CSV, NumPy archives and Parquet.

A matrix of 3,000 series is 200 MB of text. So text is written a row at a time, which needs little
memory and lets the process's other threads run between rows.
"""

import csv
import hashlib
import io
import json
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel
from pydantic_core import to_json, to_jsonable_python

from covcast import Scale
from covcast_service.csv_text import guard
from covcast_service.queries import answers
from covcast_service.queries.answers import Array, Part
from covcast_service.queries.lookup import Published

_CHUNK_BYTES = 500_000
# Python writes floats much more slowly than pydantic, so CSV pauses within its rows too.
_NUMBERS_AT_ONCE = 300


@dataclass(frozen=True)
class Text:
    """Text that is not written yet. It depends on nothing but `words` and `matrices`."""

    words: Sequence[bytes]
    matrices: Sequence[Array]
    pieces: Callable[[], Iterable[bytes]]

    @property
    def numbers(self) -> int:
        return sum(matrix.size for matrix in self.matrices)

    def digest(self) -> str:
        digest = hashlib.sha256(b"".join(self.words))
        for matrix in self.matrices:
            digest.update(np.ascontiguousarray(matrix).data)
        return digest.hexdigest()

    def chunks(self) -> Iterator[bytes]:
        chunk, large = bytearray(), self.numbers > _CHUNK_BYTES // 20
        for piece in self.pieces():
            chunk += piece
            if large:
                # Otherwise a thread that wants Python's lock waits for it each time that it asks.
                time.sleep(0)
            if len(chunk) >= _CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
        yield bytes(chunk)

    def __bytes__(self) -> bytes:
        return b"".join(self.chunks())


def json_text(answer: BaseModel) -> Text:
    """Return the text of `answer.model_dump_json()`."""
    matrices: list[Array] = []
    mark = secrets.token_hex()

    def set_aside(matrix: Array) -> str:
        matrices.append(matrix)
        return mark

    words = answer.model_dump_json(context=set_aside).encode().split(f'"{mark}"'.encode())

    def pieces() -> Iterator[bytes]:
        for before, matrix in zip(words, matrices, strict=False):
            yield before + b"["
            yield from (b"," * bool(i) + to_json(row.tolist()) for i, row in enumerate(matrix))
            yield b"]"
        yield words[-1]

    return Text(words, matrices, pieces)


def csv_text(published: Published, scale: Scale, parts: Collection[Part]) -> Text:
    """Return `table` as CSV, whose floats read back exactly."""
    found = table(published, scale, parts)
    header, values = _csv_line(["asset", *map(guard, found.columns)]), found.to_numpy()

    def pieces() -> Iterator[bytes]:
        yield header
        for name, row in zip(found.index, values, strict=True):
            yield _csv_line([guard(name)])[:-1]
            for start in range(0, len(row), _NUMBERS_AT_ONCE):
                numbers = row[start : start + _NUMBERS_AT_ONCE].tolist()
                yield "".join(f",{number!r}" for number in numbers).encode()
            yield b"\n"

    return Text([header, to_json(list(found.index))], [values], pieces)


def to_npz(published: Published, scale: Scale, parts: Collection[Part]) -> bytes:
    """Return NumPy's archive of the parts, with `assets`, and with the `labels` as JSON."""
    forecast, buffer = published.forecast, io.BytesIO()
    arrays: dict[str, Any] = answers.arrays(forecast, scale, parts)
    labels = np.array(_labels(published, scale))
    np.savez(buffer, labels=labels, assets=np.array(forecast.assets), **arrays)
    return buffer.getvalue()


def to_parquet(published: Published, scale: Scale, parts: Collection[Part]) -> bytes:
    """Return `table` as Parquet, with the labels as JSON under the metadata key `covcast`."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    found = table(published, scale, parts)
    if not found.columns.is_unique:
        # An asset may be named "volatility" too, and Parquet allows no name twice.
        found.columns = pd.Index([f"volatility of {len(found)} assets", *found.columns[1:]])
    arrow, buffer = pa.Table.from_pandas(found, nthreads=1), pa.BufferOutputStream()
    metadata = arrow.schema.metadata | {b"covcast": _labels(published, scale).encode()}
    pq.write_table(arrow.replace_schema_metadata(metadata), buffer, use_dictionary=False)
    return bytes(buffer.getvalue())


def table(published: Published, scale: Scale, parts: Collection[Part]) -> pd.DataFrame:
    """Return a row for each asset: its volatility, if asked for, and then its row of one matrix.

    If both matrices are asked for, that is the correlations.
    """
    wanted = [part for part in parts if part != "covariance" or "correlations" not in parts]
    arrays, assets = answers.arrays(published.forecast, scale, wanted), published.forecast.assets
    blocks = [(["volatility"], arrays["volatilities"])] if "volatilities" in wanted else []
    blocks += [(assets, arrays[part]) for part in wanted if part != "volatilities"]
    return pd.DataFrame(
        np.column_stack([values for _, values in blocks]),
        pd.Index(assets, name="asset"),
        [name for names, _ in blocks for name in names],
        copy=False,
    )


def _labels(published: Published, scale: Scale) -> str:
    return json.dumps(to_jsonable_python(answers.labels(published, scale)))


def _csv_line(cells: Sequence[object]) -> bytes:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(cells)
    return line.getvalue().encode()

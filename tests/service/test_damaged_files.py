"""A damaged file is read or refused, and crashes no reader. fuzz_readers.py searches deeper."""

import re

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.service.damage import SEEDS, read_or_refuse

PIECES = [b",", b"\n", b'"', b"[]", b"{}", b"0", b"9999", b"e999", b"-", b"%", "²٣".encode()]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.integers(0, len(SEEDS) - 1),
    st.floats(0, 1),
    st.integers(0, 12),
    st.binary(max_size=3) | st.sampled_from(PIECES),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(seed, place, removed, inserted):
    content, way = SEEDS[seed]
    cut = int(place * len(content))
    read_or_refuse(content[:cut] + inserted + content[cut + removed :], way)


CELLS = ["", "0", "-0", "1e99", "1e-320", "9999-12-31", "2023-08-14T23:59-99", "%", "NA", "Close"]
CELLS += ["Volume", "date", "ticker", "Total", "Cash", "short", "AMC", "cfacpr", "1,234", "5%"]
TEXTS = [seed for seed in SEEDS if not seed[0].startswith((b"PK", b"PAR", b"\x1f"))]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(TEXTS), st.integers(0, 60), st.sampled_from(CELLS))
# An adjusted close of zero once made the volume infinite.
@example((b"date,close,adj close,volume\n2023-08-14,50,49,7\n2023-08-15,50,49,7\n", 0), 10, "0")
# A bare field beside a prefixed one once made a series without a name.
@pytest.mark.slow
@example((b"date,Close,A Close\n2023-08-14,50,49\n2023-08-15,50,49\n", 0), 1, "Last")
def test_any_cell_may_hold_anything(seed, place, cell):
    content, way = seed
    parts = re.split(rb"([,;\t\n])", content)
    parts[2 * (place % (len(parts) // 2 + 1))] = cell.encode()
    read_or_refuse(b"".join(parts), way)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.integers(0, 1500), st.integers(0, 255))
def test_a_damaged_parquet_file_does_not_abort_the_process(place, byte):
    content = bytearray(next(content for content, _ in SEEDS if content.startswith(b"PAR")))
    content[place % len(content)] = byte
    read_or_refuse(bytes(content), 0)

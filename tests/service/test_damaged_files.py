"""A damaged file is read or refused, and crashes no reader. fuzz_readers.py searches deeper."""

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.service.damage import SEEDS, read_or_refuse

PIECES = [b",", b"\n", b'"', b"[]", b"{}", b"0", b"9999", b"e999", b"-", b"%", "²٣".encode()]


@settings(max_examples=300, derandomize=True, deadline=None)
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

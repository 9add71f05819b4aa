import gzip

import pytest

from tests.released.answers import FIXTURES
from tests.released.running import server


def copy_of_store(folder):
    (file := folder / "covcast.db").write_bytes(
        gzip.decompress((FIXTURES / "store.db.gz").read_bytes())
    )
    return f"sqlite:///{file}"


@pytest.fixture
def old_store(tmp_path, monkeypatch):
    """Points commands at a new copy of the store that the release wrote."""
    monkeypatch.setenv("COVCAST_DATABASE_URL", copy_of_store(tmp_path))


@pytest.fixture(scope="session")
def http(tmp_path_factory):
    """A client of a server on that store."""
    with server(copy_of_store(tmp_path_factory.mktemp("released"))) as client:
        yield client

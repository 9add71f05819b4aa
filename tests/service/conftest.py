import datetime as dt
import os
import shutil
import uuid

import psycopg
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from typer.testing import CliRunner

from covcast import CovcastError
from covcast_service.api.app import create_app
from covcast_service.cli import app
from covcast_service.service import Service
from covcast_service.settings import Settings
from tests.conftest import unavailable
from tests.service.helpers import Clock, Processes, seed

POSTGRES = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")
on_both_databases = pytest.mark.parametrize("url", ["sqlite", "postgres"], indirect=True)


@pytest.fixture(autouse=True)
def in_one_process(monkeypatch):
    """Fits and parsing start no child process, unless a test asks for `isolate=True`."""
    monkeypatch.setenv("COVCAST_ISOLATE", "false")


@pytest.fixture
def url(request, tmp_path):
    """A new database: SQLite, unless the test runs `on_both_databases`."""
    if getattr(request, "param", "sqlite") == "sqlite":
        yield f"sqlite:///{tmp_path / 'covcast.db'}"
        return
    try:
        admin = psycopg.connect(POSTGRES, autocommit=True, connect_timeout=5)
    except psycopg.OperationalError:
        unavailable("PostgreSQL does not answer; TEST_POSTGRES_URL names a server.")
    name = f"covcast_test_{uuid.uuid4().hex}"
    with admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield sa.make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def clock():
    """The evening of the made-up market's last session."""
    return Clock(dt.datetime(2024, 6, 28, 23, tzinfo=dt.UTC))


@pytest.fixture
def service(url, clock):
    service = Service(Settings(database_url=url), clock)
    yield service
    service.database.close()


@pytest.fixture
def fitted(service):
    """The service, with a live model `m` on the datasets `returns` and `vix`."""
    seed(service)
    return service


@pytest.fixture
def api(fitted):
    with TestClient(create_app(fitted), "http://localhost") as client:
        client.refresh = client.app.state.covcast.watcher.refresh
        yield client


@pytest.fixture
def cli(url, monkeypatch):
    """Run a command in this process, and return what it prints; a user's error is raised."""
    monkeypatch.setenv("COVCAST_DATABASE_URL", url)

    def run(*arguments, code=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments])
        if isinstance(result.exception, CovcastError):
            raise result.exception
        assert result.exit_code == code, (result.output, result.exception)
        return result.stdout if code == 0 else result.output

    return run


@pytest.fixture
def processes(url, tmp_path):
    started = Processes(url, tmp_path)
    yield started
    started.close()


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        unavailable("There is no chromium or google-chrome on the PATH.")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
        yield playwright.chromium.launch(executable_path=path, args=flags)

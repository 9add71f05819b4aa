"""Sources, against loopback servers."""

import os
import time

import pytest

from covcast_service.commands import fetching, loading
from covcast_service.definitions.sources import Source
from covcast_service.ingest import download
from covcast_service.queries import status
from covcast_service.settings import Settings
from covcast_service.worker import cycle
from tests.markets import market
from tests.service.helpers import drain, site
from tests.service.test_reading import zipped

RETURNS, VIX = market()
GOOD = zipped(**{"data.CSV": RETURNS[:-1].to_csv()})


@pytest.fixture
def web(monkeypatch):
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0.01)
    with site() as server:
        yield server


def fetch(service):
    return cycle.run_now(service, "fetch", "s")


def test_redirects_are_followed_and_requests_are_conditional(service, web):
    web.pages = {"/old": (307, {"Location": "/new"}, b""), "/new": GOOD}
    fetching.add(service, Source(name="s", dataset="d", location=f"{web.url}/old"))
    assert "897 cells added" in fetch(service).message
    assert fetch(service).message == "Nothing has changed."
    assert "If-None-Match" in web.requests[-1][1]


@pytest.mark.parametrize(
    ("page", "message", "requests"),
    [
        ((401, {}, b""), "answered 401", 1),
        ((429, {"Retry-After": "0"}, b""), "answered 429", 3),
        ((429, {"Retry-After": "3600"}, b""), "answered 429", 1),
        ((200, {"Content-Length": 9999}, b"date,A\n"), "could not be read", 3),
        ((302, {"Location": "/data"}, b""), "TooManyRedirects", 18),
        (lambda: time.sleep(1.5) or GOOD, "ReadTimeout", 3),
        (b"<html><body>Please sign in</body></html>", "HTML", 1),
        (GOOD[:-200], "cut off", 1),
        (RETURNS[-20:].to_csv().encode(), "lost most", 1),
    ],
    ids=range(9),
)
def test_a_failure_leaves_the_last_good_data_and_shows_in_status(
    service, web, page, message, requests
):
    web.pages["/data"] = GOOD
    location = web.url.replace("//", "//user:hunter2@") + "/data?token=hunter2"
    fetching.add(service, Source(name="s", dataset="d", location=location))
    fetch(service)
    web.pages["/data"], service.settings = page, Settings(fetch_timeout_seconds=0.7)
    assert fetch(service).status == "failed"
    with service.database.reading() as tx:
        (source,) = status.of_sources(tx)
    assert message in source.error
    assert "hunter2" not in repr(source)
    assert (len(web.requests) - 1, loading.read(service, "d")[0]) == (requests, 1)
    web.pages["/data"] = RETURNS.to_csv().encode()
    assert fetch(service).status == "succeeded"


def test_the_fallback_fills_gaps_and_revises_nothing(service, web):
    web.pages = {"/main": VIX[:-1].to_csv().encode(), "/spare": (VIX + 0.5).to_csv().encode()}
    fetching.add(
        service,
        Source(name="s", dataset="d", location=f"{web.url}/main", fallback=f"{web.url}/spare"),
    )
    fetch(service)
    del web.pages["/main"]
    assert (
        "fallback was used. d is at revision 2: 1 cells added, 0 changed" in fetch(service).message
    )


def test_a_source_is_fetched_after_each_close_and_not_on_a_holiday(service, web, clock):
    web.pages["/data"] = GOOD
    source = {"name": "s", "dataset": "d", "location": f"{web.url}/data"}
    service.settings = Settings(sources=[source], fetch_minutes=1e9, refit_time="17:00")
    counts = []
    for now in ("08 21:00", "08 21:59", "08 22:00", "09 23:00", "10 22:00"):
        clock.set(f"2025-01-{now}")
        counts.append(len(drain(service)))
    assert counts == [1, 0, 1, 0, 1]


def test_a_watched_folder_loads_new_files_and_reports_bad_ones(service, tmp_path):
    def drop(name, text, age):
        (path := tmp_path / "drop" / name).write_text(text)
        os.utime(path, (time.time() - age,) * 2)

    (tmp_path / "drop").mkdir()
    fetching.add(service, Source(name="s", dataset="d", location=str(tmp_path / "drop")))
    drop("history.csv", RETURNS[:-1].to_csv(), 100)
    drop("today.csv.part", "date,A\n2024-06-2", 90)
    assert [job.status for job in drain(service)] == ["succeeded"]
    drop("notes.csv", "hello", 80)
    drop("today.csv", RETURNS[-1:].to_csv(), 0)
    assert "notes.csv: No table" in drain(service)[0].message
    assert len(loading.read(service, "d")[1]) == 300


def test_us_factors_starts_from_replayed_public_files(cli, web, shared, monkeypatch):
    web.pages = {f"/{path.name}": path.read_bytes() for path in (shared / "raw").iterdir()}
    for name, path in (("FRENCH", ""), ("CBOE", "/gone.csv"), ("FRED", "/VIXCLS.csv")):
        monkeypatch.setenv(f"COVCAST_{name}_URL", web.url + path)
    assert "There are no sources" in cli("fetch")
    assert not web.requests
    assert "fallback was used" in cli("init", "us-factors", code=1)
    web.pages["/gone.csv"] = web.pages["/VIX_History.csv"]
    cli("fetch")
    assert "9,187" in cli("inspect", shared / "raw" / "VIX_History.csv")
    assert cli("dataset", "export", "vix").endswith("2026-05-18,17.82\n")
    assert '"assets":["Mkt-RF","SMB","HML","RMW","CMA","Mom"]' in cli(
        "forecast", "us-factors", "--json"
    )

"""One record of freshness: answers, headers, the status and the metrics all tell the same."""

import datetime as dt

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from covcast_service.api.app import create_app
from covcast_service.commands import backfill, loading
from covcast_service.store import workers
from tests.markets import market
from tests.service.helpers import load, refit, seed

RETURNS, VIX = market(150)
M = "/v1/models/m"
CHEAP = {"preset": "vix", "horizons": [1]}


@pytest.fixture
def api(service):
    with TestClient(create_app(service), "http://localhost") as client:
        client.refresh = client.app.state.covcast.watcher.refresh
        yield client


def gauges(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {s.name.removeprefix("covcast_"): s.value for f in families for s in f.samples}


def told(api, field):
    """Return the field's value, which every place that tells it must agree on."""
    api.refresh()
    header = f"Covcast-{field.replace('_', '-')}"
    (value,) = {
        api.get(f"{M}/volatilities").json()[field],
        int(api.get(f"{M}/covariance?format=csv").headers[header]),
        api.post(f"{M}/risk", json={"weights": {"A": 1}}).json()[field],
        api.get(M).json()[field],
        gauges(api)[f"model_{field}"],
    }
    return value


def evening(clock, row):
    clock.set(f"{VIX.index[row].date()} 23:30")


def test_returns_that_stop_while_vix_goes_on_are_stale(service, clock, api):
    evening(clock, -19)
    seed(service, (RETURNS[:-18], VIX[:-18]), **CHEAP)
    assert told(api, "stale_sessions") == 0
    evening(clock, -1)
    load(service, "vix", VIX)
    refit(service)
    assert told(api, "stale_sessions") == 18
    served, last = api.get(f"{M}/forecast"), RETURNS.index[-19].date()
    assert served.json()["as_of"] == "2024-06-28"
    assert f"the returns stop on {last}, and 18 sessions have ended" in served.json()["warnings"][0]
    assert served.json()["warnings"][0] in api.get(M).json()["warnings"]
    assert api.get(f"{M}/forecast?max_stale_sessions=0").json()["type"] == "urn:covcast:stale"

    clock.set("2024-07-01 23:30")
    assert told(api, "stale_sessions") == 19
    assert api.get(f"{M}/forecast?as_of=2024-06-28").content == served.content
    assert api.get(f"{M}/history?start=2024-06-28").json()["forecasts"][0]["stale_sessions"] == 18
    load(service, "returns", RETURNS)
    refit(service)
    assert told(api, "stale_sessions") == 1


def test_vix_that_comes_before_the_days_returns_is_no_alarm_until_they_are_due(service, clock, api):
    evening(clock, -2)
    seed(service, (RETURNS[:-1], VIX[:-1]), **CHEAP)
    clock.set("2024-06-28 21:00")
    load(service, "vix", VIX)
    refit(service)
    assert told(api, "stale_sessions") == 0
    evening(clock, -1)
    assert told(api, "stale_sessions") == 1


@pytest.mark.parametrize(("declared", "first_lag"), [(None, 3), (3, 0)])
def test_a_model_that_is_late_by_design_is_fresh_within_its_lag(
    service, clock, api, declared, first_lag
):
    evening(clock, first_lag - 6)
    seed(service, (RETURNS[:-5], VIX[: first_lag - 5]), returns_lag=declared, **CHEAP)
    for lag, stale in ((3, 0), (5, 2)):
        evening(clock, lag - 6)
        load(service, "vix", VIX[: len(VIX) + lag - 5])
        refit(service)
        assert told(api, "stale_sessions") == stale
    assert "They may be 3 late" in api.get(f"{M}/forecast").json()["warnings"][0]


def test_skipped_sessions_are_counted(service, api):
    seed(service, (RETURNS.drop(RETURNS.index[-9:-1]), VIX), **CHEAP)
    assert (told(api, "missing_sessions"), told(api, "stale_sessions")) == (8, 0)


def test_a_revised_past_keeps_its_bytes_and_is_flagged(service, api):
    seed(service, (RETURNS, VIX), **CHEAP)
    backfill.backfill(service, "m", RETURNS.index[-4].date())
    path = f"{M}/covariance?as_of=2024-06-27"
    then = api.get(path)

    def flags():
        return [f["revised"] for f in api.get(f"{M}/history").json()["forecasts"]]

    assert ("Covcast-Revised" in then.headers, flags()) == (False, [{}] * 4)
    load(service, "returns", RETURNS[-2:-1] / 2)
    now = api.get(path)
    assert (now.content, now.headers["Covcast-Revised"]) == (then.content, "returns=2")
    assert flags() == [{}, {}, {"returns": 2}, {"returns": 2}]
    unchanged = api.get(path, headers={"If-None-Match": then.headers["ETag"]})
    assert (unchanged.status_code, unchanged.headers["Covcast-Revised"]) == (304, "returns=2")

    # Until a worker publishes again, the live answer says that it no longer fits the data.
    api.refresh()
    assert "by revision 2 of returns" in api.get(f"{M}/covariance").json()["warnings"][0]
    assert (api.get(M).json()["revised"], gauges(api)["model_data_revised"]) == ({"returns": 2}, 1)
    loading.revert(service, "returns", 2)
    assert flags() == [{}] * 4


def test_the_workers_heartbeat_is_in_the_status_and_the_metrics(service, clock, api):
    assert gauges(api)["worker_heartbeat_age_seconds"] == float("inf")
    with service.database.writing(workers.LOCK) as tx:
        workers.beat(tx, "one", clock())
    assert api.get("/v1/worker").json()["running"]
    clock.now += dt.timedelta(minutes=5)
    assert not api.get("/v1/worker").json()["running"]
    assert gauges(api)["worker_heartbeat_age_seconds"] == pytest.approx(300, abs=1)

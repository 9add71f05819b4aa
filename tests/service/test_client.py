"""The Python client, against a real server."""

import doctest
import inspect
import subprocess
import sys
import time
from email.utils import formatdate

import numpy as np
import pandas as pd
import pytest

import covcast as cc
from covcast_service import client
from covcast_service.commands import backfill
from tests.markets import market
from tests.service.helpers import load, seed, site


def test_a_desks_day(service, processes, cli):
    returns, vix = market()
    returns.columns = ["<b>x</b>", 'B, "Inc"', "NA"]
    key, server = cli("key", "create", "desk", "--scope", "write").strip(), processes.serve()
    with pytest.raises(client.AuthError):
        client.Client(server.url).models()
    with client.Client(server.url, key) as desk:
        desk.upload("r", returns, calendar="XNYS")
        desk.upload("v", vix.VIX)
        assert desk.observations("r").to_dict() == returns.to_dict()
        desk.create_model("m", "r", features="v", horizons=[1, 5])
        assert desk.refit("m")["version"] == 1
        expected, fresh = (
            cc.RiskModel(horizons=[5]).fit(returns, vix).forecast(returns, vix),
            {"max_stale_sessions": 10**5},
        )
        with pytest.warns(client.StaleWarning):
            pd.testing.assert_frame_equal(
                desk.covariance("m", horizon=5), expected.covariance, check_exact=True
            )
        backwards = returns.columns[::-1]
        for _ in range(2):
            assert desk.volatilities("m", horizon=5, assets=backwards, **fresh).equals(
                expected.volatility[backwards]
            )
        assert (
            'volatilities",status="304"} 1.0'
            in server.http.get("/metrics", headers={"X-API-Key": key}).text
        )

        weights = pd.Series([0.2, 0.3, 0.5], returns.columns)
        risk = desk.risk("m", weights, **fresh)
        assert desk.risks("m", {"a": weights, "b": 2 * weights}, **fresh).volatility[
            "b"
        ] == pytest.approx(2 * risk["contributions"].sum())
        scenario, baseline = desk.scenario("m", {"VIX": 50}, **fresh)
        assert (scenario.volatility > baseline.volatility).all()
        backfill.backfill(service, "m", returns.index[-30].date())
        assert [f.as_of for f in desk.history("m", returns.index[-25], limit=10)] == list(
            returns.index[-25:]
        )
        assert len(desk.calibration("m")["rolling_bias"]) == 29

        for error, call in (
            (client.StaleError, lambda: desk.forecast("m", max_stale_sessions=0)),
            (client.NotFoundError, lambda: desk.forecast("other")),
            (client.ConflictError, lambda: desk.factors("m")),
            (client.InvalidRequestError, lambda: desk.risk("m", {"Z": 1})),
            (client.InvalidRequestError, lambda: desk.risk("m", {"NA": np.nan})),
        ):
            with pytest.raises(error):
                call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::covcast_service.client.StaleWarning")
def test_the_docstrings_examples_run_and_a_revision_is_told(service, processes, monkeypatch):
    returns, _ = tables = market()
    seed(service, tables, name="desk", preset="vix")
    backfill.backfill(service, "desk", returns.index[-30].date())
    monkeypatch.setenv("COVCAST_URL", processes.serve().url)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    with client.Client() as desk:
        names = {"service": desk, "Client": client.Client, "returns": returns, "pd": pd}
        for owner in (client.Forecast, *client.Client.__mro__[:-1]):
            public = [m for name, m in vars(owner).items() if not name.startswith("_")]
            for text in map(inspect.getdoc, (owner, *public)):
                runner.run(parser.get_doctest(text or "", names, owner.__name__, None, 0))
        assert (runner.failures, runner.tries > 30) == (0, True)

        then = desk.forecast("desk", as_of="2024-06-26")
        load(service, "returns", returns[-5:-4] / 2)
        with pytest.warns(client.RevisedWarning, match="revision 2 of returns"):
            now = desk.forecast("desk", as_of="2024-06-26")
        assert (then.revised, now.revised) == ({}, {"returns": 2})
        assert now.covariance.equals(then.covariance)


def test_it_retries_and_then_gives_up():
    answers = iter([(503, {}, b""), (502, {}, b""), b"[]"])
    with site() as server:
        server.pages["/v1/models"] = lambda: next(answers)
        assert client.Client(server.url).models() == []
    with pytest.raises(client.UnavailableError):
        client.Client(server.url, retries=1).models()


@pytest.mark.parametrize(
    "asked", ["7", lambda: formatdate(time.time() + 7.5, usegmt=True)], ids=["seconds", "date"]
)
def test_it_waits_as_long_as_retry_after_asks(asked, monkeypatch):
    pauses, header = [], {"Retry-After": asked() if callable(asked) else asked}
    monkeypatch.setattr(time, "sleep", pauses.append)
    answers = iter([(429, header, b""), b"[]", (503, {"Retry-After": "3600"}, b"")])
    with site() as server, client.Client(server.url) as desk:
        server.pages["/v1/models"] = lambda: next(answers)
        assert desk.models() == []
        with pytest.raises(client.UnavailableError):
            desk.models()
    assert 1 < max(pauses) < 8


def test_importing_it_loads_no_server_code():
    script = "import sys, covcast_service.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = [m for m in loaded if m.startswith(("covcast", "fastapi", "sqlalchemy", "uvicorn"))]
    assert [m for m in heavy if not m.startswith("covcast_service.client")] == ["covcast_service"]

"""Holdings in a request or a file: risk, attribution and stresses, by HTTP and the command line."""

import json

import numpy as np
import pandas as pd
import pytest

from covcast_service.commands import backfill
from tests.markets import market
from tests.service.helpers import load, seed

RETURNS, VIX = market()
FACTORS = pd.DataFrame({"Mkt-RF": RETURNS.mean(axis=1), "SMB": RETURNS["C"] - RETURNS["A"]})
WEIGHTS = {"C": 0.7, "A": 0.5, "B": -0.3}


@pytest.fixture
def fitted(service):
    seed(service, preset="ewma")
    load(service, "french", FACTORS.iloc[:-25].assign(RF=1e-4), kind="returns")
    return service


def post(api, route, status=200, query=None, **body):
    response = api.post(f"/v1/models/m/{route}", json=body, params=query)
    assert response.status_code == status, response.text
    return response.json()


def covariance(api, **query):
    answer = api.get("/v1/models/m/covariance", params=query).json()
    return pd.DataFrame(answer["covariance"], answer["assets"], answer["assets"])


def test_risk_is_divided_by_group_and_by_factor_and_given_in_money(api):
    query = {"horizon": 10, "basis": "cumulative", "scale": "horizon"}
    values = {name: 2000 * weight for name, weight in WEIGHTS.items()}
    asked = {"groups": {"A": "Tech", "B": "Tech"}, "factors": "french", "trade": {"B": 600}}
    answer = post(api, "risk", query=query, values=values, cash=200, **asked)
    matrix, w = covariance(api, **query), pd.Series(WEIGHTS).sort_index()
    volatility = np.sqrt(w @ matrix @ w)
    assert (answer["horizon"], answer["basis"]) == (10, "cumulative")
    for figures, unit in ((answer, 1), (answer["money"], 2000)):
        for key in ("contributions", "group_contributions", "factor_contributions"):
            assert sum(figures[key].values()) == pytest.approx(unit * volatility, rel=1e-12)
        assert figures["gaussian"]["value_at_risk"] == pytest.approx(2.326348 * unit * volatility)
    assert answer["marginal_risk"] == pytest.approx(dict(matrix @ w / volatility))
    assert set(answer["group_contributions"]) == {"Tech", "ungrouped"}
    assert list(answer["factor_contributions"]) == ["Mkt-RF", "SMB", "specific"]
    assert answer["factors_through"] == str(FACTORS.index[-26].date())
    assert answer["revisions"]["french"] == 1
    after = post(api, "risk", query=query, weights=WEIGHTS | {"B": 0})["volatility"]
    assert answer["trade"]["volatility_change"] == pytest.approx(after - volatility)
    assert answer["trade"]["money"]["cash"] == pytest.approx(-400)


def test_an_unknown_name_needs_a_proxy_and_the_answer_says_what_rests_on_it(api):
    assert "Did you mean A?" in post(api, "risk", 422, weights={"a US": 1})["detail"]
    answer = post(api, "risk", weights={"A": 0.5, "NEW": 0.5}, proxies={"NEW": "C"})
    plain = post(api, "risk", weights={"A": 0.5, "C": 0.5})
    assert answer["historical"] == pytest.approx(plain["historical"])
    assert answer["proxies"] == {"NEW": {"C": 1}}
    assert answer["proxy_contribution"] == pytest.approx(plain["contributions"]["C"])
    assert "rests on proxies, for NEW" in answer["warnings"][-1]


def test_several_portfolios_share_the_groups_and_factors(api):
    asked = {"groups": {"A": "x"}, "factors": "french"}
    batch = post(api, "risk", portfolios={"one": WEIGHTS, "two": {"A": 1}}, **asked)
    alone = post(api, "risk", weights=WEIGHTS, **asked)
    assert batch["portfolios"]["one"].items() <= alone.items()
    assert "factor_exposures" in batch["portfolios"]["two"]


def test_quantities_are_valued_at_the_datasets_closes(api, fitted):
    assert "Quantities need prices" in post(api, "risk", 422, quantities={"A": 10})["detail"]
    prices = 50 * (1 + RETURNS).cumprod()
    load(fitted, "closes", prices, kind="prices")
    seed(fitted, name="p", returns="closes", preset="ewma")
    answer = api.post("/v1/models/p/risk", json={"quantities": {"A": 10, "B": 5}}).json()
    assert answer["money"]["size"] == pytest.approx(prices.iloc[-1] @ [10, 5, 0])


def test_a_past_answer_uses_no_later_factor_returns(api, fitted):
    day = RETURNS.index[-60].date()
    backfill.backfill(fitted, "m", day, day)
    asked = {"query": {"as_of": str(day)}, "weights": WEIGHTS, "factors": "french"}
    before = post(api, "risk", **asked)
    load(fitted, "french", -FACTORS.iloc[-59:])
    assert post(api, "risk", **asked)["factor_contributions"] == before["factor_contributions"]
    period = {"start": "2024-01-02", "end": "2024-06-03"}
    assert "after the forecast's date" in post(api, "stress", 422, **asked, **period)["detail"]


def test_a_stress_shocks_assets_or_factors_or_replays_a_period(api):
    matrix, w = covariance(api), pd.Series(WEIGHTS)
    answer = post(api, "stress", weights=WEIGHTS, value=500, shocks={"A": -0.1}, groups={"B": "x"})
    moves = -0.1 * matrix["A"] / matrix.loc["A", "A"]
    assert answer["moves"] == pytest.approx(dict(moves))
    assert answer["pnl"] == pytest.approx(w @ moves)
    assert answer["money"]["group_pnl"]["x"] == pytest.approx(500 * -0.3 * moves["B"])
    assert (answer["as_of"], answer["stale_sessions"]) == ("2024-06-28", 0)

    shocks = {"Mkt-RF": -0.1, "SMB": 0}
    exposure = post(api, "risk", weights=WEIGHTS, factors="french")["factor_exposures"]["Mkt-RF"]
    by_factor = post(api, "stress", weights=WEIGHTS, factors="french", shocks=shocks)
    assert by_factor["pnl"] == pytest.approx(-0.1 * exposure)

    replay = post(api, "stress", weights=WEIGHTS, start="2024-03-02", end="2024-03-28")
    assert replay["pnl"] == pytest.approx(
        w @ ((1 + RETURNS.loc["2024-03-02":"2024-03-28"]).prod() - 1)
    )
    assert (replay["start"], replay["implied"]) == ("2024-03-04", {})


def test_a_stress_under_a_scenario_uses_that_scenarios_matrix(api, fitted):
    seed(fitted, name="v", preset="vix", horizons=[1])
    changed = api.post("/v1/models/v/scenario", json={"features": {"VIX": 25}}).json()
    body = {"weights": WEIGHTS, "shocks": {"A": -0.1}}
    answer = api.post("/v1/models/v/stress", json=body | {"features": {"VIX": 25}}).json()
    column = np.array(changed["covariance"][0])
    assert list(answer["moves"].values()) == pytest.approx(-0.1 * column / column[0])
    assert answer["pnl"] != pytest.approx(api.post("/v1/models/v/stress", json=body).json()["pnl"])


def test_requests_that_cannot_be_answered_are_refused_with_the_cause(api):
    one = {"weights": {"A": 1}}
    for route, body, status, cause in [
        ("risk", one | {"values": {"A": 1}}, 422, "Give either"),
        ("risk", one | {"factors": "none"}, 404, "no dataset 'none'"),
        ("risk", one | {"factors": "vix"}, 422, "holds levels"),
        ("risk", one | {"groups": "Desk"}, 422, "no grouping 'Desk'"),
        ("risk", one | {"groups": {"A": "\ud800"}}, 422, "groups"),
        ("risk", {"values": {"A": 1e-300, "B": -1e90}, "value": 1e-300}, 422, "finite"),
        ("stress", one, 422, "either shocks, or the start and end"),
        ("stress", {"shocks": {"A": -0.1}}, 422, "Give one of weights"),
        ("stress", one | {"shocks": {"Mkt-RF": -0.1}}, 422, "No factors were given"),
        ("stress", one | {"start": "2008-09-15", "end": "2008-10-15"}, 422, "do not cover"),
    ]:
        headers = {"Content-Type": "application/json"}
        response = api.post(f"/v1/models/m/{route}", content=json.dumps(body), headers=headers)
        assert (response.status_code, cause in response.text) == (status, True), response.text

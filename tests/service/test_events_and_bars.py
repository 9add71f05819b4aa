"""Events, daily bars and other per-series features, as datasets and in models."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from covcast_service.commands import backfill, catalog, events, loading, splits
from covcast_service.definitions.models import ModelDefinition
from covcast_service.errors import NotFoundError
from covcast_service.queries import backtests, lookup
from tests.markets import market
from tests.service.conftest import on_both_databases
from tests.service.helpers import drain, load

RETURNS, VIX = market()
CALENDAR = """date,series,kind,timing,known_on
2024-01-25,A,earnings,after-close,2024-01-02
2024-04-25,A,earnings,before-open,
2024-06-12,,fomc,,
2024-07-25,A,earnings,after-close,2024-06-20
2024-07-31,,fomc,,
"""


def stored(service, **when):
    return [
        f"{row.date.date()} {row.series} {row.timing}".split()
        for row in loading.read(service, "e", **when)[1].itertuples()
    ]


def bars(returns):
    """Return daily bars in the long form that vendors use."""
    close = (100 * (1 + returns).cumprod()).round(4)
    opened = close.shift().fillna(100)
    reach = 1 + np.abs(np.random.default_rng(0).normal(0, 0.004, close.shape))
    fields = {
        "Open": opened,
        "High": (np.maximum(opened, close) * reach).round(4),
        "Low": (np.minimum(opened, close) / reach).round(4),
        "Close": close,
        "Volume": (1e6 * reach**50 + 0 * close).round(),
    }
    long = pd.DataFrame({name: table.stack() for name, table in fields.items()})
    return long.rename_axis(["Date", "Ticker"])


@on_both_databases
def test_events_move_are_cancelled_and_come_back_with_their_revisions(service, cli):
    assert load(service, "e", CALENDAR).added == 5
    assert cli("dataset", "export", "e") == CALENDAR
    assert load(service, "e", "date,series,kind\n2024-04-25,A,earnings\n").unchanged
    moved = load(service, "e", "date,series,kind\n2024-07-30,A,earnings\n2024-10-24,A,earnings\n")
    assert (moved.added, moved.removed) == (2, 1)
    assert "A earnings on 2024-07-25 to 2024-07-30" in moved.alerts[0]
    # The next meeting is no move of the last.
    assert load(service, "e", "date,kind\n2024-09-18,fomc\n").removed == 0
    cli("dataset", "cancel", "e", "2024-07-31")
    assert stored(service, start=dt.date(2024, 7, 1)) == [
        ["2024-07-30", "A"],
        ["2024-09-18"],
        ["2024-10-24", "A"],
    ]
    with pytest.raises(NotFoundError, match="That day has A earnings"):
        events.cancel(service, "e", dt.date(2024, 7, 30))
    for revision in (4, 3, 2):
        loading.revert(service, "e", revision)
    assert stored(service) == stored(service, revision=1)


def test_a_withdrawn_event_is_kept_with_its_date_of_withdrawal(service, cli):
    text = "date,series,kind,timing,known_on,withdrawn_on\n"
    text += "2024-07-25,A,earnings,,2024-06-03,2024-06-20\n"
    load(service, "e", text)
    load(service, "e", "date,series,kind,known_on\n2024-07-30,A,earnings,2024-06-20\n")
    assert cli("dataset", "export", "e") == f"{text}2024-07-30,A,earnings,,2024-06-20,\n"


def test_events_over_http(api):
    assert api.post("/v1/datasets/e/observations", content=CALENDAR).json()["kind"] == "events"
    gone = api.delete("/v1/datasets/e/events?date=2024-04-25&series=A").json()
    listed = api.get("/v1/datasets/e/events?end=2024-06-30").json()
    assert (gone["removed"], listed["revision"]) == (1, 2)
    assert [list(event.values()) for event in listed["events"]] == [
        ["2024-01-25", "A", "earnings", "after-close", "2024-01-02", None],
        ["2024-06-12", None, "fomc", None, None, None],
    ]
    assert api.get("/v1/datasets/e/observations?format=csv&revision=1").text == CALENDAR
    assert api.get("/v1/datasets/returns/events").status_code == 409


def test_a_coming_report_raises_the_forecast_until_it_moves_away(service, cli):
    returns, days = RETURNS.copy(), RETURNS.index[19::20]
    returns.loc[days[:-1], "A"] *= 6
    table = pd.DataFrame({"date": [*days[:-1], pd.Timestamp("2024-07-01")], "series": "A"})
    table = table.assign(kind="earnings", timing="before-open")
    load(service, "r", returns)
    load(service, "e", table.to_csv(index=False))
    cli("model", "create", "m", "--returns=r", "--events=e", "--preset=ewma", "--horizons=1")
    drain(service)
    before = lookup.find(service, "m").forecast
    expected = cc.RiskModel("ewma", [1]).fit(returns, events=table).forecast(returns, events=table)
    assert_allclose(before.covariance, expected.covariance, rtol=1e-9)
    load(service, "e", "date,series,kind,timing\n2024-07-03,A,earnings,before-open\n")
    drain(service)
    assert lookup.find(service, "m").forecast.volatility["A"] < 0.7 * before.volatility["A"]
    day = backfill.backfill(service, "m", RETURNS.index[-3].date())[0]
    assert "taken as known" in lookup.find(service, "m", as_of=day).forecast.warnings[-1]
    for which in ({"version": 1}, {"version": 2}, {"as_of": day}):
        assert backtests.verify(service, "m", **which).agrees
    assert "cumulative basis" in cli("backtest", "m", "--horizon=5", "--basis=cumulative")
    assert "ewma" in cli("search", "m", "--folds=2")


def test_a_file_of_bars_reaches_the_model_with_no_further_step(service, cli):
    long = bars(RETURNS)
    loaded = load(service, "d", long)
    assert (loaded.added, loaded.field_cells) == (900, 3600)
    highs = pd.read_csv(io.StringIO(cli("dataset", "export", "d", "--field", "high")), index_col=0)
    assert_allclose(highs, long["High"].unstack())
    catalog.create(service, ModelDefinition(name="m", returns="d", horizons=[1]))
    drain(service)
    fields = {name.lower(): long[name].unstack() for name in long.columns}
    returns = cc.returns_from_prices(fields["close"])
    with_bars, without = (
        cc.RiskModel(horizons=[1]).fit(returns, **given).forecast(returns, **given).covariance
        for given in ({"series_features": fields}, {})
    )
    served = lookup.find(service, "m").forecast.covariance
    assert_allclose(served, with_bars, rtol=1e-6)
    assert not np.allclose(served, without, rtol=1e-4, atol=0)
    assert backtests.verify(service, "m").agrees


def test_bars_and_signals_may_have_datasets_of_their_own_and_follow_splits(service, cli):
    long, day = bars(RETURNS), RETURNS.index[250]
    split = long.copy()
    split.loc[(slice(day, None), "B"), :] *= [0.25, 0.25, 0.25, 0.25, 4]
    load(service, "r", RETURNS)
    load(service, "b", split)
    load(service, "iv", VIX.rename(columns={"VIX": "A"}), kind="levels")
    splits.adjust(service, "b", "B", day.date())
    cli(
        "model", "create", "m", "--returns=r", "--bars=b", "--series-features=implied_volatility=iv"
    )
    given = backtests.read_model(service, "m")[1].series_features
    assert list(given.pop("implied_volatility")) == ["A"]
    for name in long.columns:
        assert_allclose(given[name.lower()], long[name].unstack())

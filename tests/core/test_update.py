"""Filtered.update gives what filtering afresh gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from tests.markets import market

RETURNS, VIX = market()
LABELS = ("assets", "as_of", "target_end", "returns_through", "features_through", "excluded")


def assert_same(updated, afresh, horizons=(1, 5)):
    for horizon in horizons:
        ours, theirs = updated.forecast(horizon), afresh.forecast(horizon)
        for label in (*LABELS, "missing_sessions", "warnings"):
            assert getattr(ours, label) == getattr(theirs, label)
        units = np.outer(theirs.volatility, theirs.volatility)
        for a, b in ((ours, theirs), (ours.cumulative, theirs.cumulative)):
            assert_allclose(a.covariance / units, b.covariance / units, atol=1e-7, rtol=0)


@pytest.fixture(scope="module")
def model():
    return cc.RiskModel(horizons=[1, 5]).fit(RETURNS[:260], VIX[:260])


@pytest.fixture
def rows_run(monkeypatch):
    """The number of rows in each run that the default's state is advanced by."""
    counts, advance = [], cc.MixtureWhitener.advance

    def counting(self, state, rows):
        counts.append(len(rows.y))
        return advance(self, state, rows)

    monkeypatch.setattr(cc.MixtureWhitener, "advance", counting)
    return counts


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize(
    ("preset", "n"),
    [("default", 3), pytest.param("default", 110, marks=pytest.mark.slow), ("dcc", 3)],
)
def test_day_by_day_through_gaps_and_storage(preset, n, lag):
    returns, vix = market(n=n)
    returns.iloc[291:294, 0] = returns.iloc[:50, 1] = np.nan
    lag *= preset == "default"
    model = cc.RiskModel(preset, [1, 5]).fit(returns[:290], vix[: 290 + lag])
    first = filtered = model.filter(returns[:290], vix[: 290 + lag])
    before = first.forecast().to_bytes()
    for row in range(290, 296):
        filtered = filtered.update(returns[row : row + 1], vix[row + lag : row + lag + 1])
        filtered = cc.Filtered.from_bytes(filtered.to_bytes()) if row == 292 else filtered
    assert_same(filtered, model.filter(returns[:296], vix[: 296 + lag]))
    assert first.forecast().to_bytes() == before


def test_the_default_runs_through_the_new_rows_only(model, rows_run):
    stored = model.filter(RETURNS[:290], VIX[:290]).to_bytes()
    rows_run.clear()
    restored = cc.Filtered.from_bytes(stored)
    restored.scenario({"VIX": 40}, 5)
    restored.update(RETURNS[290:291], VIX[:291]).update(RETURNS[291:], VIX).forecast(5)
    assert rows_run == [1, 9]


def test_features_too_far_ahead_to_use_cost_no_filtering_either(rows_run):
    model = cc.RiskModel(horizons=[1, 5]).fit(RETURNS[:150], VIX)
    stored = model.filter(RETURNS[:150], VIX).to_bytes()
    rows_run.clear()
    updated = cc.Filtered.from_bytes(stored).update(RETURNS[150:151])
    assert "supports a lag of 37" in " ".join(updated.forecast().warnings)
    assert rows_run == [1]
    assert_same(updated, model.filter(RETURNS[:151], VIX))


def test_scenarios_and_shocks_follow_an_update(model):
    updated = model.filter(RETURNS[:290], VIX[:290]).update(RETURNS[290:], VIX[290:])
    afresh = model.filter(RETURNS, VIX)
    assert_allclose(updated.shocks(3), afresh.shocks(3))
    assert_allclose(*(f.scenario({"VIX": 50}).covariance for f in (updated, afresh)), rtol=1e-7)


@pytest.mark.parametrize("row", [280, 289])
def test_a_revised_feature_counts(model, row):
    revised = VIX.copy()
    revised.iloc[row] *= 2
    updated = model.filter(RETURNS[:290], VIX[:290]).update(RETURNS[290:291], revised[row:291])
    assert_same(updated, model.filter(RETURNS[:291], revised[:291]))


def test_features_may_come_before_or_after_their_returns(model):
    start, afresh = model.filter(RETURNS[:-1], VIX[:-1]), model.filter(RETURNS, VIX)
    assert_same(early := start.update(None, VIX[-1:]), model.filter(RETURNS[:-1], VIX))
    assert_same(early.update(RETURNS[-1:]), afresh)
    assert_same(start.update(RETURNS[-1:]).update(None, VIX[-1:]), afresh)


def test_skipped_sessions_a_part_of_a_row_and_a_new_series(model):
    returns = RETURNS.assign(D=RETURNS.A[285:] * 1.1).drop(RETURNS.index[291:297])
    filtered = model.filter(RETURNS[:285], VIX[:285]).update(returns[285:-1], VIX[285:-1])
    filtered = filtered.update(returns[-1:][["A"]]).update(returns[-1:].drop(columns="A"), VIX[-1:])
    assert_same(filtered, model.filter(returns, VIX))
    assert filtered.forecast().missing_sessions == 6


def test_events_and_series_features_carry_on_and_may_be_revised():
    returns, dates = RETURNS.copy(), [*RETURNS.index[20::30], pd.Timestamp("2024-07-02")]
    returns.iloc[20::30, 0] *= 6
    events, sizes = pd.DataFrame({"date": dates, "series": "A"}), returns.abs() + 0.001

    def extras(rows, table=sizes, calendar=events):
        return {"events": calendar, "series_features": {"realized_variance": table[rows] ** 2}}

    model = cc.RiskModel(horizons=[1, 5]).fit(returns[:280], **extras(slice(280)))
    filtered = model.filter(returns[:280], **extras(slice(280)))
    for row in range(280, 300, 5):
        filtered = filtered.update(returns[row : row + 5], **extras(slice(row, row + 5)))
    assert_same(filtered, model.filter(returns, **extras(slice(None))))
    assert [event.series for event in filtered.forecast(5).events] == ["A"]
    sizes.iloc[-2] *= 3
    for changed in (extras(slice(None)), extras(slice(None), calendar=events[:-2])):
        assert_same(filtered.update(None, **changed), model.filter(returns, **changed))


@pytest.mark.parametrize("preset", ["default", "ewma"])
def test_a_row_that_was_already_seen_is_refused(preset):
    filtered = cc.RiskModel(preset, [1]).fit(RETURNS).filter(RETURNS)
    with pytest.raises(cc.DataError, match="already runs through 2024-06-28"):
        filtered.update(RETURNS[-1:])

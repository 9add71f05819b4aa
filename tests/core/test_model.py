"""RiskModel: dates, features, specs, scale and storage."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from tests.markets import market, steady

EVERYTHING = """
horizons = [1, 5]
weight_half_life = 200
features = [{source = "VIX", window = 5, map = "min-max"}, {source = "abs-returns", window = 5}]
[[stages]]
kind = "mean"
ridge = 0.1
[[stages]]
kind = "permutation"
order = "correlation"
[[stages]]
kind = "best-order"
orders = 2
stages = [{kind = "diagonal", ridge = 0.01}]
[[stages]]
kind = "fused"
orders = 2
[[stages.stages]]
kind = "regression"
nuclear = 0.01
group_lasso = 0.01
row_sparsity = 0.01
trace = 0.01
bandwidth = 1
mean = true
"""


@pytest.mark.parametrize("spec", [*cc.PRESETS, pytest.param(EVERYTHING, id="everything")])
def test_a_stored_model_forecasts_the_same_bits(spec):
    returns, vix = market()
    model = cc.RiskModel(spec, [1, 5]).fit(returns[:280], vix[:283])
    again = cc.RiskModel.from_bytes(model.to_bytes())
    assert again.spec == model.spec == cc.Spec.of(model.spec.to_dict())
    for rows in (280, 297, 300):
        forecast, same = (m.forecast(returns[:rows], vix, 5) for m in (model, again))
        assert forecast.to_bytes() == same.to_bytes()
    assert cc.Forecast.from_bytes(forecast.to_bytes()).covariance.equals(forecast.covariance)
    assert (forecast.mean is not None) == (spec == EVERYTHING)


def test_bytes_that_are_not_a_model_are_refused():
    with pytest.raises(cc.DataError, match="not a covcast model"):
        cc.RiskModel.from_bytes(b"\x80\x04pickle")


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("preset", cc.PRESETS)
def test_presets_do_not_depend_on_the_units(preset, factor):
    returns, vix = market()
    plain, scaled = (
        cc.RiskModel(preset, [5]).fit(y, vix).forecast(y, vix) for y in (returns, returns * factor)
    )
    assert_allclose(
        scaled.covariance / factor**2, plain.covariance, rtol=2e-3 if "cc" in preset else 1e-6
    )


@pytest.mark.parametrize("n", [3, 120])
def test_the_first_default_does_not_depend_on_any_one_series_units(n):
    returns, vix = market(n=n)
    units = np.geomspace(0.01, 100, n)[::-1]
    plain, scaled = (
        cc.RiskModel("default-v1", [5]).fit(y, vix).forecast(y, vix)
        for y in (returns, returns * units)
    )
    assert_allclose(scaled.volatility / units, plain.volatility, rtol=1e-6)
    assert_allclose(scaled.correlation, plain.correlation, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_default_is_sensible_from_one_year(seed):
    returns = steady(252, 5, seed)
    filtered = cc.RiskModel().fit(returns).filter(returns)
    for horizon in (1, 5, 20, 60):
        forecast = filtered.forecast(horizon)
        assert_allclose(forecast.volatility, 0.01, rtol=0.3)
        assert_allclose(forecast.correlation, 0.36 + 0.64 * np.eye(5), atol=0.25)


@pytest.mark.parametrize(
    ("rows", "horizons"), [(100, (1, 5, 20)), (300, (1, 5, 20, 60)), (1000, (1, 5, 20, 60, 250))]
)
def test_the_default_horizons_are_those_that_the_history_supports(rows, horizons):
    assert cc.RiskModel("ewma").fit(steady(rows)).horizons_ == horizons


@pytest.mark.parametrize(
    ("calendar", "end", "start", "fifth", "year"),
    [
        ("XNYS", "2025-01-08", "2025-01-10", "2025-01-16", 252),
        ("XLON", "2024-08-23", "2024-08-27", "2024-09-02", 252),
        ("XTKS", "2024-05-02", "2024-05-07", "2024-05-13", 252),
        ("24/7", "2024-06-28", "2024-06-29", "2024-07-03", 365),
    ],
)
def test_target_dates_follow_the_inferred_calendar(calendar, end, start, fifth, year):
    returns = steady(end=end, calendar=calendar)
    forecast = cc.RiskModel("ewma").fit(returns).forecast(returns, horizon=5)
    assert (forecast.target_start, forecast.target_end) == (
        pd.Timestamp(start),
        pd.Timestamp(fifth),
    )
    assert (forecast.periods("annual"), forecast.periods("horizon")) == (year, 5)


def test_features_join_by_date():
    returns, vix = market()
    messy = vix.copy()
    messy.loc[pd.Timestamp("2024-01-15")] = 80.0
    plain, joined = (
        cc.RiskModel("tr-vix", [1]).fit(returns, x).forecast(returns, x) for x in (vix, messy[::-1])
    )
    assert joined.covariance.equals(plain.covariance)


def test_the_features_are_trailing_means():
    returns, vix = market()
    values = cc.RiskModel("tr-vix-vol", [1]).fit(returns, vix).filter(returns, vix).feature_values()
    assert values["VIX:20"] == pytest.approx(vix.VIX[-20:].mean())
    assert values["abs-returns:5"] == pytest.approx(returns[-5:].abs().sum(axis=1).mean())


def test_a_feature_that_has_stopped_is_never_passed_off_as_current():
    returns, vix = market()
    needed = cc.RiskModel("vix").fit(returns, vix[:280]).forecast(returns, vix[:280])
    assert needed.as_of - vix.index[279] <= pd.Timedelta(days=7)
    optional = cc.RiskModel(horizons=[1]).fit(returns, vix[:280]).forecast(returns, vix[:280])
    assert (optional.as_of, optional.features_through) == (returns.index[-1], vix.index[279])
    assert "made without it" in " ".join(optional.warnings)


@pytest.mark.parametrize("lag", [1, 40])
def test_late_returns_are_forecast_from_the_newest_feature(lag):
    returns, vix = market(800)
    filtered = cc.RiskModel(horizons=[1]).fit(returns[:-lag], vix).filter(returns[:-lag], vix)
    forecast = filtered.forecast()
    assert (forecast.returns_through, forecast.as_of) == (returns.index[-lag - 1], vix.index[-1])
    assert forecast.target_start == pd.Timestamp("2024-07-01")
    doubled = filtered.scenario({"VIX": 2 * vix.VIX.iloc[-1]})
    assert (doubled.volatility > 1.2 * forecast.volatility).all()


def test_a_scenario_equals_the_forecast_from_changed_features():
    returns, vix = market()
    model = cc.RiskModel("tr-vix", [1]).fit(returns, vix)
    filtered, changed = model.filter(returns, vix), vix.copy()
    changed.iloc[-1] = 90.0
    scenario = filtered.scenario({"vix": 90})
    assert_allclose(scenario.covariance, model.forecast(returns, changed).covariance)
    assert "outside its training range" in " ".join(scenario.warnings)
    assert filtered.forecast().covariance.equals(model.forecast(returns, vix).covariance)


def test_a_sweep_shows_volatility_rising_with_vix():
    returns, vix = market(1000)
    sweep = cc.RiskModel("vix").fit(returns, vix).filter(returns, vix).sweep("VIX", 5)
    assert (sweep.volatility.diff().dropna() >= 0).all(axis=None)
    assert (sweep.volatility.iloc[-1] > 1.5 * sweep.volatility.iloc[0]).all()
    assert sweep.correlation.shape == (25, 3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("garch", "must be one of default, constant"),
        ({"stages": [{"kind": "sma", "memroy": 5}]}, "no setting memroy"),
        ({"stages": [{"kind": "regression", "ridge": -1}]}, "ridge must be a number"),
        ({"preset": "vix", "horizons": [0]}, "horizon must be a whole number"),
        ({"preset": "vix", "features": [{"source": "season:spring"}]}, "season must be one of"),
        ("stages = [", "not valid TOML"),
    ],
)
def test_a_bad_spec_is_named(spec, message):
    with pytest.raises(cc.SpecError, match=message):
        cc.RiskModel(spec)


def test_bad_tables_are_named():
    returns, _ = market()
    with pytest.raises(cc.DataError, match="needs a column VIX"):
        cc.RiskModel("vix").fit(returns)
    with pytest.raises(cc.DataError, match="two rows dated 2024-06-28"):
        cc.RiskModel().fit(pd.concat([returns, returns[-1:]]))
    with pytest.raises(cc.DataError, match="indexed by date"):
        cc.RiskModel().fit(returns.reset_index(drop=True))
    with pytest.raises(cc.DataError, match="Horizon 250 needs at least 500"):
        cc.RiskModel(horizons=[250]).fit(returns)


@pytest.mark.parametrize("scale", [lambda vix: vix, lambda vix: np.log(vix) - 3])
def test_the_default_uses_a_feature_of_any_name_and_sign(scale):
    returns, vix = market(1500)
    features = scale(vix).rename(columns={"VIX": "spread"}).assign(flat=1.0)
    filtered = cc.RiskModel(horizons=[1]).fit(returns, features).filter(returns, features)
    assert list(filtered.sources) == ["spread"]
    rise = filtered.sweep("spread", values=features.spread.quantile([0, 0.5, 1])).volatility
    assert (rise.pct_change().dropna() > 0.03).all(axis=None)


def test_a_feature_that_stops_being_positive_is_left_out_with_a_warning():
    returns, vix = market()
    model = cc.RiskModel(horizons=[1]).fit(returns[:-1], vix[:-1])
    vix.iloc[-1] = 0.0
    assert "VIX is no longer positive" in " ".join(model.forecast(returns, vix).warnings)


def test_the_default_serves_any_horizon_to_a_year_with_growing_total_covariance():
    returns, vix = market(1000)
    filtered = cc.RiskModel().fit(returns, vix).filter(returns, vix)
    assert filtered.horizons == (1, 5, 20, 60, 252)
    totals = [h * filtered.forecast(h).covariance.to_numpy() for h in (1, 2, 10, 21, 63, 250, 252)]
    assert np.linalg.eigvalsh(np.diff(totals, axis=0)).min() > 0
    with pytest.raises(cc.SpecError, match="no horizon 253"):
        filtered.forecast(253)


def test_inputs_that_a_fit_lacked_or_a_forecast_lacks_are_named():
    returns, _ = market()
    volume = {"volume": 1 + returns.abs(), "tone": returns.add_prefix("other ")}
    model = cc.RiskModel(horizons=[1]).fit(returns, series_features=volume)
    events = pd.DataFrame({"date": ["2024-07-01"], "series": ["A"]})
    said = " ".join(model.forecast(returns, events=events).warnings)
    assert "fitted without the series features tone" in said
    assert "series features volume have no values for 2024-06-28" in said
    assert "events are not used" in said

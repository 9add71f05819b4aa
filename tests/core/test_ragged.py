"""Real universes: gaps, listings, stale prices, copies, jumps and width."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from tests.markets import market, steady

presets = pytest.mark.parametrize("preset", cc.PRESETS)


def forecast(preset, returns, horizon=5):
    vix = market(len(returns))[1]
    found = cc.RiskModel(preset, [horizon]).fit(returns, vix).forecast(returns, vix)
    assert np.linalg.eigvalsh(found.correlation)[0] > 1e-6
    return found


@presets
def test_a_late_series_is_not_zero_filled_and_costs_the_others_nothing(preset):
    returns = steady()
    whole = forecast(preset, returns)
    returns.iloc[:200, 2] = np.nan
    ragged = forecast(preset, returns)
    # Zeros in its 200 blank rows would give 0.58 of this.
    assert ragged.volatility["C"] == pytest.approx(
        returns.C.std(), rel=0.35 if "then" in preset else 0.2
    )
    # Hard regimes move in steps.
    tolerance = 0.25 if preset == "regimes" else 0.15
    assert_allclose(ragged.volatility[:2], whole.volatility[:2], rtol=tolerance)


def test_each_variance_comes_from_that_series_own_rows():
    returns = steady()
    returns.iloc[:200, 2] = np.nan
    assert_allclose(forecast("constant", returns, 1).volatility, (returns**2).mean() ** 0.5)


@presets
def test_series_that_cannot_be_forecast_are_excluded_with_the_reason(preset):
    returns = steady(n=6).assign(empty=np.nan, flat=0.001)
    returns.iloc[:-10, 3] = returns.iloc[200:, 4] = np.nan
    returns.iloc[-60:, 5] = 0.0
    found = forecast(preset, returns)
    assert found.assets == ["A", "B", "C"]
    assert found.excluded == {
        "D": "it has 10 of the 30 returns that it needs to join",
        "E": f"it has had no return since {returns.index[199].date()}",
        "F": "its price is stale: its last 60 returns are zero",
        "empty": "it has no returns",
        "flat": "its returns are constant",
    }
    assert "flat are constant" in " ".join(found.warnings)


def scattered(returns):
    return returns.mask(np.random.default_rng(0).random(returns.shape) < 0.15)


def halted(returns):
    returns.iloc[-12:, 0] = np.nan
    return returns


def staggered(returns):
    return returns.mask(np.arange(len(returns))[:, None] % 3 == np.arange(3))


def stale(returns):
    returns.iloc[-65:-5, 0] = 0.0
    return returns


@pytest.mark.parametrize("damage", [scattered, halted, staggered, stale])
@presets
def test_gaps_and_stale_prices_leave_the_right_risk(preset, damage):
    found = forecast(preset, damage(steady(400)))
    assert found.assets == ["A", "B", "C"]
    assert_allclose(found.volatility, 0.01, rtol=0.4)
    assert ("stale prices: A (60" in " ".join(found.warnings)) == (damage is stale)


@presets
def test_copies_and_sums_are_named_and_stay_usable(preset):
    returns = steady(n=4)
    found = forecast(preset, returns.assign(copy=returns.A, total=returns.B + returns.C))
    said, c = " ".join(found.warnings), found.covariance
    assert "copy is a copy of A" in said
    assert "total is a linear combination of B, C" in said
    assert c.loc["total", "total"] == pytest.approx(
        c.loc[["B", "C"], ["B", "C"]].to_numpy().sum(), rel=1e-3
    )
    assert found.condition_number < 1e6


@pytest.mark.parametrize(
    ("stage", "n"), [({"kind": "sma", "memory": 50}, 60), ({"kind": "ewma", "half_life": 2}, 30)]
)
def test_a_memory_too_short_for_the_width_is_refused_unless_shrunk(stage, n):
    with pytest.raises(cc.SpecError, match=f"too few for {n} series.*set shrinkage"):
        cc.RiskModel({"stages": [stage]}).fit(steady(n=n))
    assert forecast({"stages": [stage | {"shrinkage": 0.2}]}, steady(n=n)).condition_number < 1e4


@pytest.mark.parametrize(
    "preset", ["default", "factor", "ewma", "iewma", "cm-iewma", "regression-then-sma"]
)
def test_a_forty_sigma_day_raises_the_forecast_and_then_fades(preset):
    calm, vix = steady(1200), market(1200)[1]
    wild = calm.copy()
    wild.iloc[600, 0] = -0.4
    runs = [cc.walk_forward(cc.RiskModel(preset), y, vix, y.index[590], 250) for y in (wild, calm)]
    ratio = (runs[0].volatilities / runs[1].volatilities).A
    assert ratio.iloc[11] > 1.3
    assert ratio.iloc[-100:].mean() == pytest.approx(1, abs=0.15)


def test_a_new_series_joins_the_walk_forward_after_its_warm_up():
    returns = steady(400)
    returns.iloc[:300, 2] = np.nan
    run = cc.walk_forward(cc.RiskModel(), returns, start=returns.index[280])
    assert run.volatilities.C.first_valid_index() == returns.index[330]
    assert np.isnan(run.covariances[0, 2]).all()
    assert np.isfinite(run.covariances[0, :2, :2]).all()


@pytest.mark.parametrize("preset", ["default", "default-v1"])
def test_a_wide_panel_gets_factors_and_a_switch_of_model_is_told(preset):
    returns = steady(200, 150)
    found = forecast(preset, returns)
    exposures, factors = found.factors.exposures, found.factors.covariance
    assert ("a factor model is used" in " ".join(found.warnings)) == (preset == "default-v1")
    assert_allclose(
        exposures @ factors @ exposures.T + np.diag(found.factors.specific_variance),
        found.covariance,
    )
    assert found.volatility.median() == pytest.approx(0.01, rel=0.15)
    assert exposures.shape[1] < 150 / 2


def test_exposures_are_regressed_on_given_factors():
    random, dates = np.random.default_rng(0), steady(600).index
    factors = pd.DataFrame(random.normal(0, 0.01, (600, 2)), dates, ["market", "value"])
    truth = np.column_stack([np.linspace(0.5, 1.5, 30), np.tile([-0.5, 0.5], 15)])
    returns = factors @ truth.T + random.normal(0, 0.005, (600, 30))
    found = (
        cc.RiskModel("factor", [1]).fit(returns, factors=factors[:-30]).forecast(returns).factors
    )
    assert list(found.exposures.columns) == ["market", "value"]
    assert_allclose(found.exposures, truth, atol=0.12)
    assert found.specific_variance.median() ** 0.5 == pytest.approx(0.005, rel=0.15)

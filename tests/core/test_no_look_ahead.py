"""Changing a later row changes no earlier forecast."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import covcast as cc
from tests.markets import market


@pytest.mark.parametrize(("horizon", "lag"), [(1, 0), (20, 0), (1, 1), (5, 40)])
@pytest.mark.parametrize("preset", cc.PRESETS)
@settings(max_examples=2)
@given(cut=st.integers(261, 298), seed=st.integers(1, 1000))
def test_later_rows_change_no_earlier_forecast(preset, horizon, lag, cut, seed):
    returns, vix = market()
    returns.iloc[100:105, 0] = returns.iloc[:30, 1] = returns.iloc[262, 2] = np.nan

    def walk(y, x):
        return cc.walk_forward(
            cc.RiskModel(preset), y, x, y.index[260], 20, horizon, lag
        ).covariances

    changed, other = returns.copy(), market(seed=seed)
    changed.iloc[cut - lag :] = 3 * other[0].iloc[cut - lag :].to_numpy()
    changed.iloc[cut - lag + 1 :, 1] = np.nan
    before = walk(returns, vix)
    after = walk(changed, vix.where(vix.index.to_series() < vix.index[cut], 2 * other[1], axis=0))
    known = cut - 260 + 1
    assert np.isfinite(before).all()
    assert_allclose(after[:known], before[:known], rtol=1e-9, atol=1e-15)
    # These may be flat in the features.
    if preset not in ("constant", "stratified", "regimes", "soft-regimes"):
        assert not np.allclose(after[known], before[known], rtol=1e-6, atol=0)


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize("preset", cc.PRESETS)
def test_the_walk_forward_equals_a_fit_on_the_past_alone(preset, lag):
    returns, vix = market()
    run = cc.walk_forward(cc.RiskModel(preset), returns, vix, returns.index[280], None, 5, lag)
    model = cc.RiskModel(preset, [5]).fit(returns[: 280 - lag], vix[:280])
    for row in (280, 291):
        forecast = model.forecast(returns[: row - lag], vix[:row])
        if lag and not model.filter(returns, vix).sources:
            # Nothing tells a model without features that sessions have passed.
            assert forecast.as_of == returns.index[row - lag - 1]
        else:
            assert forecast.target_start == run.dates[row - 280]
            assert_allclose(forecast.covariance, run.covariances[row - 280], rtol=1e-7)


def test_a_forecast_inside_the_training_period_is_refused():
    returns, vix = market()
    model = cc.RiskModel("vix").fit(returns, vix)
    with pytest.raises(cc.DataError, match="would look ahead"):
        model.forecast(returns, vix, as_of=returns.index[200])

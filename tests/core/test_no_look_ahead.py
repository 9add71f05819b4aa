"""Changing a later row changes no earlier forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from tests.markets import market


@pytest.mark.parametrize(("horizon", "lag"), [(1, 0), (20, 1), (5, 40)])
@pytest.mark.parametrize("preset", cc.PRESETS)
def test_later_rows_change_no_earlier_forecast(preset, horizon, lag):
    seed = cc.PRESETS.index(preset) * 100 + horizon
    cut = int(np.random.default_rng(seed).integers(261, 299))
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


@pytest.mark.parametrize(("horizon", "basis"), [(1, "daily"), (10, "cumulative")])
@pytest.mark.parametrize("changed", ["events", "series_features"])
def test_later_bars_and_events_announced_later_change_no_earlier_forecast(changed, horizon, basis):
    returns, _ = market()
    returns.iloc[15::25, 0] *= 6
    reports, cut = returns.index[15::25], 275
    events = pd.DataFrame(
        {"date": reports, "series": "A", "known_on": reports - pd.Timedelta("20D")}
    )
    variances = (returns**2).rolling(3, min_periods=1).mean()
    given = {"events": events, "series_features": {"realized_variance": variances}}
    surprise = {"date": [returns.index[cut + 1]], "series": "A", "known_on": returns.index[cut]}
    others = {
        "events": pd.concat([events, pd.DataFrame(surprise)]),
        "series_features": {"realized_variance": pd.concat([variances[:cut], 9 * variances[cut:]])},
    }
    before, after = (
        cc.walk_forward(
            cc.RiskModel(), returns, None, returns.index[260], 10, horizon, basis=basis, **inputs
        ).covariances
        for inputs in (given, given | {changed: others[changed]})
    )
    known = cut - 260 + 1
    assert_allclose(after[:known], before[:known], rtol=1e-9)
    assert not np.allclose(after[known], before[known], rtol=1e-6, atol=0)


def test_a_forecast_inside_the_training_period_is_refused():
    returns, vix = market()
    model = cc.RiskModel("vix").fit(returns, vix)
    with pytest.raises(cc.DataError, match="would look ahead"):
        model.forecast(returns, vix, as_of=returns.index[200])

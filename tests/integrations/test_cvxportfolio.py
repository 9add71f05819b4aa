import cvxportfolio as cvx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from covcast.cvxportfolio import CovcastForecaster
from tests.markets import market

pytestmark = pytest.mark.filterwarnings("ignore::Warning:cvxportfolio")


def market_data(returns, **options):
    """Date each row by New York's open in UTC, as cvxportfolio's own downloads do."""
    opens = (returns.index + pd.Timedelta(hours=9.5)).tz_localize("America/New_York")
    table = returns.assign(cash=0.0).set_axis(opens.tz_convert("UTC"))
    options = {"min_history": pd.Timedelta(days=60)} | options
    return cvx.UserProvidedMarketData(returns=table, cash_key="cash", **options)


def least_variance_weights(returns, forecaster, start=270, **options):
    policy = cvx.SinglePeriodOptimization(
        -1e4 * cvx.FullCovariance(forecaster), [cvx.NoCash()], solver="CLARABEL"
    )
    simulator = cvx.MarketSimulator(market_data=market_data(returns, **options))
    result = simulator.backtest(policy, start_time=returns.index[start].tz_localize("UTC"))
    weights = result.w_plus.drop(columns="cash").dropna(how="all")
    return weights.set_axis(weights.index.tz_localize(None).normalize())


def test_its_backtest_trades_on_the_walk_forward_forecasts():
    returns, vix = market()
    weights = least_variance_weights(returns, CovcastForecaster(features=vix, refit_every=20))
    run = cc.walk_forward(cc.RiskModel(), returns, vix, returns.index[270], refit_every=20)
    best = np.linalg.inv(run.covariances).sum(axis=2)[: len(weights)]
    assert weights.index.equals(run.dates[: len(weights)])
    assert len(weights) > 20
    assert_allclose(weights, best / best.sum(axis=1, keepdims=True), atol=1e-5)


def test_a_trade_knows_nothing_of_its_own_day_or_later():
    returns, vix = market()
    day = returns.index[280]
    wild_returns, wild_vix = returns.copy(), vix.copy()
    wild_returns.loc[day:, "A"] *= 4
    wild_vix[day:] *= 3
    calm, wild = (
        least_variance_weights(y, CovcastForecaster(features=x))
        for y, x in [(returns, vix), (wild_returns, wild_vix)]
    )
    assert_allclose(calm[:day], wild[:day], atol=1e-9)
    assert (calm - wild).abs().max(axis=None) > 0.05


def test_an_asset_that_lists_during_the_backtest_joins_it():
    returns = market()[0]
    returns.iloc[:235, 2] = np.nan
    held = least_variance_weights(returns, CovcastForecaster("ewma")).C
    assert held.isna().iloc[0]
    assert held.notna().iloc[-1]


def test_an_asset_that_cannot_be_forecast_is_named_and_is_not_taken_as_safe():
    returns = market()[0].assign(flat=0.0)
    data = market_data(returns)
    with pytest.warns(cc.DataWarning, match="flat .* its returns are constant"):
        matrix = CovcastForecaster("ewma").estimate(data, data.trading_calendar()[-1])
    assert np.diagonal(matrix).argmax() == 3
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_weekly_trading_gets_the_covariance_of_a_week():
    returns = market(1000)[0]
    data = market_data(returns, trading_frequency="weekly")
    matrix = CovcastForecaster("constant").estimate(data, data.trading_calendar()[-2])
    assert_allclose(np.diagonal(matrix), 4.85 * returns.var(), rtol=0.3)

import numpy as np
import pandas as pd
import pytest
import riskfolio
from numpy.testing import assert_allclose
from pypfopt import EfficientFrontier, risk_models

import covcast as cc
from covcast.optimizers import for_pypfopt, for_riskfolio
from tests.markets import market

RETURNS = market(n=4)[0]
SHUFFLED = ["C", "A", "D"]
# The second moment, which each package's own sample estimate must come close to.
FORECAST = cc.RiskModel("constant", [20]).fit(RETURNS).forecast(RETURNS)
LEAST = pd.Series(np.linalg.inv(FORECAST.select(SHUFFLED).covariance).sum(axis=1), SHUFFLED)


def test_pypfopt_gets_its_own_scale_and_the_order_of_the_expected_returns():
    expected = pd.Series([0.08, 0.05, 0.1], SHUFFLED)
    matrix = for_pypfopt(FORECAST, expected)
    own = risk_models.sample_cov(RETURNS[SHUFFLED], returns_data=True)
    assert_allclose(matrix, own, rtol=0.05)
    frontier = EfficientFrontier(expected, matrix, weight_bounds=(-1, 2))
    weights = pd.Series(frontier.min_volatility())
    assert_allclose(weights[SHUFFLED], LEAST / LEAST.sum(), atol=1e-4)
    risk = cc.portfolio_risk(FORECAST, weights.to_dict(), scale="annual")
    assert frontier.portfolio_performance()[1] == pytest.approx(risk.volatility)


def test_riskfolio_gets_its_own_scale_and_the_order_of_its_returns():
    portfolio = riskfolio.Portfolio(returns=RETURNS[SHUFFLED], sht=True, uppersht=1, upperlng=2)
    portfolio.assets_stats(method_mu="hist", method_cov="hist")
    own, portfolio.cov = portfolio.cov, for_riskfolio(FORECAST, portfolio.returns)
    assert_allclose(portfolio.cov, own, rtol=0.05)
    weights = portfolio.optimization(model="Classic", rm="MV", obj="MinRisk", hist=True).weights
    assert_allclose(weights[SHUFFLED], LEAST / LEAST.sum(), atol=1e-3)


def test_an_asset_without_a_forecast_is_an_error_and_never_a_shifted_row():
    with pytest.raises(cc.DataError, match="no asset 'E'"):
        for_pypfopt(FORECAST, pd.Series({"E": 0.1, "A": 0.05}))

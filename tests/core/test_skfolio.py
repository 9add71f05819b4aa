import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.base import clone

import covcast as cc
from covcast.skfolio import CovcastCovariance
from tests.markets import market


def test_a_clone_forecasts_from_the_past_alone():
    returns, vix = market()
    fitted = clone(CovcastCovariance(horizon=5, features=vix)).fit(returns[:250])
    expected = (
        cc.RiskModel(horizons=[5]).fit(returns[:250], vix[:250]).forecast(returns[:250], vix[:250])
    )
    assert np.array_equal(fitted.covariance_, expected.covariance)


def test_it_runs_inside_mean_risk_and_its_walk_forward():
    returns, vix = market()
    prior = EmpiricalPrior(covariance_estimator=CovcastCovariance(features=vix))
    held = cross_val_predict(
        MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None),
        returns,
        cv=WalkForward(50, 200),
    )
    inverse = np.linalg.inv(CovcastCovariance(features=vix).fit(returns[50:250]).covariance_)
    assert_allclose(held[1].weights, inverse.sum(axis=1) / inverse.sum(), atol=1e-4)


def test_an_excluded_asset_is_an_error():
    with pytest.raises(cc.DataError, match="excludes flat"):
        CovcastCovariance().fit(market()[0].assign(flat=0.0))

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfolio.model_selection import WalkForward, cross_val_predict, online_predict
from skfolio.moments import EWCovariance, EWMu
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


def test_partial_fit_updates_until_a_refit_is_due():
    returns, vix = market()
    estimator = CovcastCovariance("vix", features=vix, refit_every=40).fit(returns[:250])
    model = cc.RiskModel("vix", [1]).fit(returns[:250], vix[:250])
    estimator.partial_fit(returns[250:251]).partial_fit(returns[251:280])
    assert_allclose(estimator.covariance_, model.forecast(returns[:280], vix[:280]).covariance)
    refitted = clone(estimator).fit(returns)
    assert_allclose(estimator.partial_fit(returns[280:]).covariance_, refitted.covariance_)


def test_partial_fit_takes_arrays_from_the_first_row_on():
    values, estimator = market(60)[0].to_numpy(), CovcastCovariance("constant")
    assert np.isnan(estimator.partial_fit(values[:10]).covariance_).all()
    estimator.partial_fit(values[10:30]).partial_fit(values[30:])
    assert_allclose(estimator.covariance_, values.T @ values / 60)


def test_assets_are_left_out_as_skfolios_own_estimator_leaves_them_out():
    returns = market(n=4)[0]
    returns.iloc[:-10, 1] = np.nan
    active = returns.notna().to_numpy(copy=True)
    active[-2:, 3] = False
    ours, theirs = (
        estimator.fit(returns, active_mask=active).covariance_
        for estimator in (CovcastCovariance("ewma"), EWCovariance())
    )
    assert np.array_equal(np.isnan(ours), np.isnan(theirs))
    assert np.isnan(np.diag(ours)).tolist() == [False, True, False, True]


def test_online_a_new_asset_has_no_weight_until_it_joins():
    returns = market()[0]
    returns.iloc[:240, 2] = np.nan
    prior = EmpiricalPrior(EWMu(half_life=5), CovcastCovariance("ewma"))
    optimiser = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None)
    with pytest.warns(UserWarning, match="zero-filled"):
        held = online_predict(optimiser, returns, warmup_size=250, test_size=10)
    assert [period.weights[2] != 0 for period in held] == [False, False, True, True, True]


def test_monthly_rows_give_the_covariance_of_a_month():
    monthly = market(1200)[0].resample("ME").sum()
    fitted = CovcastCovariance("constant").fit(monthly)
    assert_allclose(fitted.covariance_, monthly.T @ monthly / len(monthly))

"""What the default model promises."""

from copy import deepcopy
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import covcast as cc
from covcast._numerics.covariances import LowRank
from covcast.whiteners.mixture import MixtureWhitener
from covcast.whiteners.paths import History, Outcomes
from tests.markets import market, steady

# A rank of 8 makes 24 series a wide panel, at little cost.
WIDTHS = [(1, 64), (5, 64), (24, 8)]


def history_of(returns, x=None, **tables):
    y = np.asarray(returns)
    x = np.zeros((len(y) + 1, 0)) if x is None else x
    return History(y, x, [str(j) for j in range(y.shape[1])], series_features=tables)


def fitted(history, horizons=(1,), rows=None, lag=0, **settings):
    whitener = MixtureWhitener(**settings)
    whitener.learn_horizons(Outcomes(history, 1, np.ones(rows or len(history.y)), lag), horizons)
    return whitener


def latest(whitener, history, horizon=1):
    return whitener.forecast(whitener.advance(None, history), history.x[-1], horizon).values


def ragged(rows, n):
    """Return a history with a feature, volumes, a halt, a blank day and a late listing."""
    returns, vix = market(rows, n)
    y, x = returns.to_numpy().copy(), np.r_[0, np.log(vix.VIX / 18)][:, None] / 3
    y[90:100, 0] = y[120] = y[: 60 * (n > 1), -1] = np.nan
    return history_of(y, x, volume=1 + np.abs(y) * 100)


def score(whitener, history, first):
    forms = whitener.forecasts(history, slice(first, len(history.y)), 1)
    pairs = zip(forms, history.y[first:], strict=True)
    return np.mean([-(form.log_det + form.solve(y) @ y) / 2 for form, y in pairs])


@pytest.mark.parametrize(("n", "rank"), WIDTHS)
def test_a_day_at_a_time_equals_all_at_once_from_a_state_of_one_size(n, rank):
    history = ragged(560, n)
    whitener = fitted(history, [20], rows=200, lag=2, rank=rank)
    state = first = whitener.advance(None, history.rows(0, 550))
    untouched = deepcopy(first)
    for day, expected in enumerate(whitener.forecasts(history, slice(551, 561), 20), 550):
        state = whitener.advance(state, history.rows(day, day + 1))
        found = whitener.forecast(state, history.x[day + 1], 20).values
        assert_allclose(found, expected.values, rtol=1e-7, atol=1e-13)
    assert_allclose(found, latest(whitener, history, 20), rtol=1e-7, atol=1e-13)
    assert_equal(first, untouched)

    def size(part):
        return sum(map(size, part.values())) if isinstance(part, dict) else np.size(part)

    assert size(state) == size(whitener.advance(None, history.rows(0, 20)))


@pytest.mark.parametrize(("n", "rank"), WIDTHS)
def test_later_rows_change_neither_the_fit_nor_a_forecast(n, rank):
    history = ragged(200, n)
    y, x, volume = history.y.copy(), history.x.copy(), history.series_features["volume"].copy()
    y[170:], x[171:], volume[170:] = 5 * y[170:][::-1], 0.9, 50.0
    first, second = (
        list(fitted(h, [5], rows=150, rank=rank).forecasts(h, slice(170, 172), 5))
        for h in (history, history_of(y, x, volume=volume))
    )
    assert_allclose(first[0].values, second[0].values, rtol=1e-10)
    assert not np.allclose(first[1].variances, second[1].variances, rtol=1e-3)


@pytest.mark.parametrize(("n", "rank"), WIDTHS[1:])
def test_the_order_of_the_series_does_not_matter_nor_without_styles_their_units(n, rank):
    y = ragged(200, n).y
    order, units = np.random.default_rng(0).permutation(n), np.geomspace(0.01, 100, n)

    def forecast(values, **settings):
        history = history_of(values)
        return latest(fitted(history, [5], rank=rank, **settings), history, 5)

    assert_allclose(forecast(100 * y[:, order]), 1e4 * forecast(y)[np.ix_(order, order)], rtol=1e-5)
    scaled = forecast(y * units, styles=False) / np.outer(units, units)
    assert_allclose(scaled, forecast(y, styles=False), rtol=1e-5)


@pytest.mark.parametrize(("n", "rank"), WIDTHS)
def test_total_risk_grows_in_every_direction_and_a_horizon_is_the_same_alone(n, rank):
    y = market(200, n)[0].to_numpy().copy()
    y[-3:] *= 8
    history, horizons = history_of(y), [1, 2, 5, 6, 20, 60]
    whitener = fitted(history, horizons, rank=rank)
    found = whitener.forecast_all(whitener.advance(None, history), history.x[-1], horizons)
    for short, long in pairwise(horizons):
        assert np.linalg.eigvalsh(long * found[long].values - short * found[short].values)[0] > 0
    assert_allclose(latest(fitted(history, [5], rank=rank), history, 5), found[5].values, rtol=1e-7)
    # The spike fades.
    totals = [found[h].variances.sum() for h in (1, 20, 60)]
    assert totals[0] > totals[1] > totals[2]


def test_rough_forecasts_are_exact_where_a_run_starts_and_close_after():
    history = ragged(200, 40)
    whitener, rows = fitted(history, [5], rank=8), slice(180, 201)
    exact, covered = list(whitener.forecasts(history, rows, 5)), []
    for run, found in whitener.rough_forecasts(history, rows, [1, 5]):
        form, scales = found[5]
        covered += range(run.start, run.stop)
        true = exact[run.start - 180 : run.stop - 180]
        assert_allclose(form.values, true[0].values)
        assert_allclose(form.variances * scales**2, [f.variances for f in true], rtol=0.3)
    assert covered == list(range(180, 201))


@pytest.mark.parametrize("n", [2, 40, 130])
def test_a_month_of_rows_gives_a_sensible_forecast(n):
    history = history_of(steady(31, n))
    found = latest(fitted(history, [5]), history, 5)
    assert np.median(np.sqrt(np.diagonal(found))) == pytest.approx(0.01, rel=0.3)
    assert np.sqrt(found.mean()) == pytest.approx(0.01 * np.sqrt(0.36 + 0.64 / n), rel=0.4)
    assert np.linalg.eigvalsh(found)[0] > 1e-5


def test_a_late_listing_is_not_taken_for_a_hedge():
    y = steady(600, 8).to_numpy().copy()
    y[:-40, 0] = np.nan
    found = latest(fitted(history := history_of(y)), history)
    scale = np.sqrt(np.diagonal(found))
    assert (found[0, 1:] / scale[0] / scale[1:]).mean() == pytest.approx(0.36, abs=0.15)


def test_a_near_exact_hedge_is_kept():
    y = steady(600, 6).to_numpy().copy()
    y[:, 0] = y[:, 1] + 0.02 * y[::-1, 0]
    hedge = np.r_[1.0, -1.0, np.zeros(4)]
    found = latest(fitted(history := history_of(y)), history)
    assert np.sqrt(hedge @ found @ hedge) == pytest.approx(0.0002, rel=0.6)


def test_given_factors_lead_the_named_ones_with_their_own_exposures():
    random, returns = np.random.default_rng(1), steady(300, 30)
    oil = pd.DataFrame({"oil": 0.02 * random.normal(size=300)}, returns.index)
    betas = np.linspace(-1, 1, 30)
    returns += oil.to_numpy() * betas
    form = cc.RiskModel(horizons=[1]).fit(returns, factors=oil).forecast(returns)._form
    assert isinstance(form, LowRank)
    assert form.factors[:2] == ("oil", "PC1")
    assert_allclose(form.exposures[:, 0], betas, atol=0.15)
    assert np.sqrt(form.factor_covariance[0, 0]) == pytest.approx(0.02, rel=0.3)


def test_a_useful_feature_is_used_and_useless_ones_cost_little():
    random = np.random.default_rng(0)
    x = 0.1 * random.normal(size=(1201, 31))
    y = steady(1200, 3).to_numpy() * np.exp(4 * x[:-1, :1])
    none, useful, buried = (
        score(fitted(h := history_of(y, x[:, :p]), rows=800), h, 800) for p in (0, 1, 31)
    )
    assert useful > none + 0.25
    assert buried > useful - 0.05


@pytest.fixture(scope="module")
def bars():
    """Returns, and each table that tells of their variances, which change quickly."""
    random, shape = np.random.default_rng(0), (900, 4)
    logs = np.zeros((901, 4))
    for t in range(900):
        logs[t + 1] = 0.85 * logs[t] + 0.25 * random.normal(size=4)
    now, noise = np.exp(logs[:-1]), np.exp(0.15 * random.normal(size=shape))
    return steady(*shape).to_numpy() * now, {
        "range": {"high": 50 * np.exp(0.01 * now * noise), "low": np.full(shape, 50.0)},
        "realized": {"realized_variance": (now * noise) ** 2},
        "implied": {"implied_volatility": 20 * np.exp(logs[1:]) * noise},
        "volume": {"volume": 1e6 * now * noise},
        "plain": {"chatter": logs[1:] + np.log(noise)},
    }


@pytest.fixture(scope="module")
def without_bars(bars):
    whitener = fitted(history := history_of(bars[0]), rows=600)
    return score(whitener, history, 600)


@pytest.mark.parametrize("source", ["range", "realized", "implied", "volume", "plain"])
def test_each_kind_of_per_series_feature_helps(bars, without_bars, source):
    history = history_of(bars[0], **bars[1][source])
    assert score(fitted(history, rows=600), history, 600) > without_bars + 0.15


def test_flawed_or_absent_bars_do_no_harm(bars, without_bars):
    y, tables = bars[0], deepcopy(bars[1]["range"] | bars[1]["volume"])
    tables["high"][::7] = tables["low"][::7]
    tables["high"][:300] = tables["high"][:, 3] = np.nan
    tables["volume"][700:, 0] *= 10
    tables["volume"][::11, 1] = 0.0
    history = history_of(y, open=np.full(y.shape, 50.0), empty=y * np.nan, **tables)
    whitener = fitted(history, rows=600)
    assert score(whitener, history, 600) > without_bars + 0.15
    assert score(whitener, history_of(y), 600) > without_bars - 0.03


def test_bad_settings_and_too_few_rows_are_named():
    with pytest.raises(cc.SpecError, match="rank"):
        MixtureWhitener(rank=1).fit(steady())
    with pytest.raises(cc.DataError, match="more than 10 rows"):
        MixtureWhitener().fit(steady(8))

"""The paper's whiteners, against its formulas and against data of known covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from tests.core.oracles import log_likelihood, simulate

TRUTH = np.array([[4.0, 1.0, -1.0], [1.0, 2.0, 0.5], [-1.0, 0.5, 1.0]]) * 1e-4
EVERY_KIND = {
    "constant": cc.ConstantWhitener,
    "sma": lambda: cc.SMAWhitener(300),
    "ewma": lambda: cc.EWMAWhitener(200),
    "regression": cc.RegressionWhitener,
    "permutation": lambda: chain(cc.PermutationWhitener([2, 0, 1]), cc.ConstantWhitener()),
    "iterated": lambda: chain(cc.DiagonalWhitener(), cc.RegressionWhitener(), cc.SMAWhitener(300)),
    "fused": lambda: cc.FusedWhitener([cc.RegressionWhitener()], 3),
    "best-order": lambda: cc.BestOrderWhitener([cc.RegressionWhitener()], 3),
    "mean": lambda: chain(cc.MeanWhitener(), cc.ConstantWhitener()),
    "iewma": lambda: cc.IEWMAWhitener(200, 200),
    "garch": lambda: cc.GarchWhitener(dynamic=False),
    "shrinkage": lambda: chain(cc.VolatilityWhitener(), cc.ShrinkageWhitener(200)),
    "market": lambda: cc.MarketWhitener(shrinkage=0.01),
    "recalibration": lambda: chain(cc.EWMAWhitener(30), cc.RecalibrationWhitener()),
    "combined": lambda: cc.CombinedWhitener([cc.DiagonalWhitener(), cc.EWMAWhitener(200)]),
}


def chain(*stages):
    return cc.IteratedWhitener(list(stages))


def gaussian(rows, covariance=TRUTH):
    random = np.random.default_rng(0)
    y = random.multivariate_normal(np.zeros(len(covariance)), covariance, rows)
    return y, random.uniform(-1, 1, (rows, 2))


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_each_whitener_whitens_and_its_parts_agree(kind):
    y, x = gaussian(5000)
    w = EVERY_KIND[kind]().fit(y, x)
    out = w.whiten(y, x)
    assert_allclose(out.z.T @ out.z / len(out.z), np.eye(3), atol=0.1)
    assert_allclose(np.median(out.covariance, axis=0), TRUTH, atol=3e-5)
    assert not np.triu(out.cholesky, 1).any()
    centred = y[out.rows] - (0 if out.mean is None else out.mean)
    assert_allclose(out.z, np.einsum("tij,ti->tj", out.cholesky, centred), atol=1e-9)
    assert_allclose(
        out.cholesky @ out.cholesky.mT @ out.covariance, np.eye(3) + 0 * out.cholesky, atol=1e-8
    )
    assert w.score(y, x) == pytest.approx(
        np.mean(list(map(log_likelihood, centred, out.covariance)))
    )
    assert_allclose(w.predict(y[:-1], x[:-1], x[-1]), out.covariance[-1], rtol=1e-8)


def test_regression_recovers_a_covariance_that_depends_on_features():
    y, x, truth = simulate(40_000, 3, 2)
    assert_allclose(
        cc.RegressionWhitener().fit(y, x).whiten(y, x).covariance, truth, atol=0.1, rtol=0.15
    )


def test_diagonal_recovers_its_coefficients():
    z, x = gaussian(20_000, np.eye(2))
    coef = np.array([[-9.0, -8.0], [1.0, 0.0], [0.0, -0.5]])
    w = cc.DiagonalWhitener().fit(z * np.exp((coef[0] + x @ coef[1:]) / 2), x)
    assert_allclose(w.coef_, coef, atol=0.06)


def test_moving_averages_follow_the_formulas():
    y, _ = gaussian(40)
    assert_allclose(cc.SMAWhitener(10).predict(y), y[-10:].T @ y[-10:] / 10)
    assert cc.SMAWhitener(10).whiten(y).rows[0] == 10
    weights = 0.5 ** (np.arange(40)[::-1] / 7)
    assert_allclose(cc.EWMAWhitener(7).predict(y), (y.T * weights) @ y / weights.sum())


def test_a_permutation_reorders():
    y, _ = gaussian(5)
    assert np.array_equal(cc.PermutationWhitener([2, 0, 1]).whiten(y).z, y[:, [2, 0, 1]])


@pytest.mark.parametrize(
    "make",
    [
        cc.ConstantWhitener,
        cc.DiagonalWhitener,
        lambda: cc.RegressionWhitener(ridge=0.01, mean=True),
    ],
)
def test_a_horizon_equals_the_replicated_rows(make):
    y, x, _ = simulate(200, 3, 2)
    direct, replicated = make().fit(y, x, horizon=7), make().fit(*cc.replicate(y, x, 7))
    assert_allclose(direct.predict(y, x, x[0]), replicated.predict(y, x, x[0]), rtol=1e-6)
    assert direct.score(y, x, horizon=7) == pytest.approx(replicated.score(*cc.replicate(y, x, 7)))


def test_replication_pairs_each_origin_with_its_next_outcomes():
    y, x = cc.replicate([[1], [2], [3]], [[0.1], [0.2], [0.3]], 2)
    assert (y.ravel().tolist(), x.ravel().tolist()) == ([1, 2, 2, 3], [0.1, 0.1, 0.2, 0.2])


def test_in_a_chain_all_outcomes_are_whitened_by_the_origins_matrix():
    y, x, _ = simulate(150, 2, 1)
    w = chain(cc.SMAWhitener(20), cc.RegressionWhitener()).fit(y, x, horizon=5)
    first = cc.SMAWhitener(20).whiten(y)
    records = [
        y[t : t + 5] @ factor for t, factor in zip(first.rows[:-4], first.cholesky, strict=False)
    ]
    assert_allclose(
        w.stages[1].coef_, cc.RegressionWhitener().fit(records, x[20:-4]).coef_, atol=1e-6
    )


def test_records_of_varying_size_and_weights_equal_repeated_rows():
    y, x, _ = simulate(90, 2, 1)
    counts = np.tile([1, 2, 3], 30)
    repeated = cc.RegressionWhitener().fit(y.repeat(counts, 0), x.repeat(counts, 0)).coef_
    records = [np.tile(row, (count, 1)) for row, count in zip(y, counts, strict=True)]
    assert_allclose(cc.RegressionWhitener().fit(records, x).coef_, repeated, atol=1e-7)
    assert_allclose(
        cc.RegressionWhitener().fit(y, x, sample_weight=counts).coef_, repeated, atol=1e-7
    )


def test_regularisers_leave_exact_zeros_and_a_low_rank():
    y, x, _ = simulate(3000, 3, 1, strength=0.8)
    x = np.column_stack([x, np.random.default_rng(1).uniform(-1, 1, (3000, 3))])
    grouped = cc.RegressionWhitener(group_lasso=0.08).fit(y, x).coef_
    assert grouped[1].any()
    assert not grouped[2:].any()
    low = cc.RegressionWhitener(nuclear=0.15).fit(y, x)
    assert low.rank_ == 1
    assert abs(low.latent_factors_[0, 0]) > 0.99
    assert_allclose(
        np.tensordot(low.latent_factors_.T, low.latent_coef_, 1), low.coef_[1:], atol=1e-9
    )
    assert not np.tril(cc.RegressionWhitener(row_sparsity=5).fit(y, x).coef_, -1).any()
    assert not cc.RegressionWhitener(bandwidth=1).fit(y, x).coef_[:, 2, 0].any()


@pytest.mark.parametrize(
    "w", [cc.RegressionWhitener(mean=True), chain(cc.MeanWhitener(), cc.ConstantWhitener())]
)
def test_the_mean_is_recovered_jointly_and_in_sequence(w):
    y, x = gaussian(8000)
    y = y + np.array([0.01, 0.0, -0.02]) * x[:, :1]
    assert_allclose(w.fit(y, x).predict_mean(y, x, [1.0, 0.0]), [0.01, 0.0, -0.02], atol=1.5e-3)


def test_fusing_averages_the_orders_precisions():
    y, x, _ = simulate(300, 3, 2)
    orders = [[0, 1, 2], [2, 0, 1]]
    each = [chain(cc.PermutationWhitener(o), cc.RegressionWhitener()).fit(y, x) for o in orders]
    precision = np.mean([np.linalg.inv(w.predict(y, x, x[0])) for w in each], axis=0)
    fused = cc.FusedWhitener([cc.RegressionWhitener()], orders).fit(y, x)
    assert_allclose(np.linalg.inv(fused.predict(y, x, x[0])), precision, rtol=1e-8)


def test_validation_finds_the_order_that_made_the_data():
    y, x, _ = simulate(20_000, 2, 1, seed=3, strength=0.9)
    assert cc.BestOrderWhitener([cc.RegressionWhitener()]).fit(y[:, ::-1], x).order_ == [1, 0]


def test_ordering_by_correlation_puts_pairs_together():
    y, _ = gaussian(500, np.eye(4) + 0.8 * np.roll(np.eye(4), 2, axis=1))
    order = cc.PermutationWhitener("correlation").fit(y).order_
    assert {frozenset(order[:2]), frozenset(order[2:])} == {frozenset({0, 2}), frozenset({1, 3})}


def test_bad_input_is_named():
    y, x = gaussian(100)
    frame = pd.DataFrame(y, pd.bdate_range("2024-01-01", periods=100), list("ABC"))
    with pytest.raises(cc.DataError, match=r"must lie in \[-1, 1\]"):
        cc.RegressionWhitener().fit(y, 3 * x)
    with pytest.raises(cc.DataError, match="for B at 2024-01-03"):
        cc.ConstantWhitener().fit(frame.mask(frame == y[2, 1]))
    with pytest.raises(cc.SingularError, match="A, D are linearly dependent"):
        cc.ConstantWhitener().fit(frame.assign(D=frame.A))
    with pytest.raises(cc.NotFittedError):
        cc.RegressionWhitener().whiten(y, x)
    with pytest.raises(cc.DataError, match="Fitted on the columns"):
        cc.ConstantWhitener().fit(frame).score(frame[["B", "A", "C"]])


def test_a_fit_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(cc.TooLargeError, match=r"20,000 series.*GB"):
        cc.RegressionWhitener().fit(np.ones((3, 20_000)), np.zeros((3, 98)))


@pytest.mark.parametrize(
    ("make", "mapped"),
    [
        (cc.QuantileMap, [-1, 0, 0.5, 1]),
        (cc.MinMaxMap, [-1, -0.6, -0.4, 1]),
        (cc.ClipMap, [-1, 1, 1, 1]),
    ],
)
def test_maps_use_the_training_rows(make, mapped):
    fitted = make().fit(np.array([0.0, 1, 2, 3, 10]))
    assert_allclose(fitted.transform(np.array([-5.0, 2, 3, 50])), mapped)

"""Whiteners written outside the package."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covcast as cc
from covcast.whiteners.kinds import KINDS
from covcast.whiteners.paths import CovariancePath, DiagonalPath
from tests.markets import market

RETURNS, VIX = market()
PLUGIN = """
from dataclasses import dataclass
import covcast as cc

@cc.register_whitener("plugged")
@dataclass(eq=False)
class Plugged(cc.ConstantWhitener):
    pass
"""


@pytest.fixture(autouse=True)
def _forget_new_kinds():
    known = set(KINDS)
    yield
    for kind in KINDS.keys() - known:
        del KINDS[kind]


def scaled(attribute="covariance_"):
    """Register a whitener whose variances grow with the first feature."""

    @cc.register_whitener("scaled")
    @dataclass(eq=False)
    class Scaled(cc.Whitener):
        slope: float = 1.0
        stored = {"covariance_": attribute}  # noqa: RUF012

        def learn(self, outcomes):
            setattr(self, attribute, outcomes.moment())
            self.scratch_ = object()

        def path(self, history):
            matrix, sizes = getattr(self, attribute), np.exp(self.slope * history.x[:, :1, None])
            return CovariancePath.of(history, lambda rows: matrix * sizes[rows])

    return {"stages": [{"kind": "ewma"}, {"kind": "scaled", "slope": 0.5}]} | {
        "features": [{"source": "VIX"}],
        "horizons": [1, 5],
    }


def test_a_registered_whitener_works_in_specs_scenarios_and_storage():
    model = cc.RiskModel(scaled()).fit(RETURNS, VIX)
    filtered = cc.RiskModel.from_bytes(model.to_bytes()).filter(RETURNS, VIX)
    assert filtered.forecast(5).covariance.equals(model.forecast(RETURNS, VIX, 5).covariance)
    low, high = (filtered.scenario({"VIX": value}, 5).covariance for value in (1, 1000))
    assert_allclose(high / low, np.e)


def test_renaming_an_attribute_leaves_the_format_as_it_is():
    before = cc.RiskModel(scaled()).fit(RETURNS, VIX)
    content, forecast = before.to_bytes(), before.forecast(RETURNS, VIX)
    scaled("second_moment_")
    after = cc.RiskModel.from_bytes(content)
    assert after.whiteners_[1].stages[1].second_moment_.shape == (3, 3)
    assert after.forecast(RETURNS, VIX).covariance.equals(forecast.covariance)


def test_a_model_whose_whitener_is_unknown_or_unregistered_says_so():
    model = cc.RiskModel(scaled()).fit(RETURNS, VIX)
    content = model.to_bytes()
    del KINDS["scaled"]
    with pytest.raises(cc.SpecError, match="not 'scaled'.*register_whitener"):
        cc.RiskModel.from_bytes(content)
    with pytest.raises(cc.SpecError, match="Scaled cannot be stored"):
        model.to_bytes()


def test_a_kind_that_is_taken_is_refused():
    with pytest.raises(cc.SpecError, match="belongs to .*EWMAWhitener"):
        cc.register_whitener("ewma")(type("Mine", (cc.ConstantWhitener,), {}))


def test_an_installed_package_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugged.py").write_text(PLUGIN)
    (info := tmp_path / "plugged-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugged\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[covcast.whiteners]\nplugged = plugged:Plugged\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert type(cc.Spec.of({"stages": [{"kind": "plugged"}]}).stages[0]).__name__ == "Plugged"
    del sys.modules["plugged"]


def test_the_underscored_way_still_works_and_can_extend_a_built_in():
    class Halved(DiagonalPath):
        def __init__(self, path):
            super().__init__(path.history, path.start)
            self.inner = path

        def scales(self, rows):
            return self.inner.scales(rows) / 2

    @dataclass(eq=False)
    class Cautious(cc.VolatilityWhitener):
        _kind = "cautious"

        def _fit(self, outcomes):
            super()._fit(outcomes)
            self.rows_ = len(outcomes.row_weights)

        def _path(self, history):
            return Halved(super()._path(history))

    KINDS["cautious"] = Cautious
    plain, cautious = (
        cc.RiskModel({"stages": [{"kind": kind}]}, [1, 5]).fit(RETURNS)
        for kind in ("volatility", "cautious")
    )
    again = cc.RiskModel.from_bytes(cautious.to_bytes())
    assert again.whiteners_[5].stages[0].rows_ == 300
    filtered = again.filter(RETURNS)
    for horizon in (1, 5):
        expected = 2 * plain.forecast(RETURNS, horizon=horizon).volatility
        assert_allclose(filtered.forecast(horizon).volatility, expected)

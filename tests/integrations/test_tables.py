"""polars and Arrow tables give the same results as the same tables in pandas."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import covcast as cc
from tests.markets import market

LIBRARIES = {
    "polars": lambda table: pl.from_pandas(table).with_columns(pl.col("date").dt.date()),
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "text dates": lambda table: pl.read_csv(table.to_csv(index=False).encode()),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
}


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return lambda table: LIBRARIES[request.param](table if "date" in table else table.reset_index())


def ragged():
    returns, vix = market()
    returns.iloc[:40, 1] = None
    return returns.round(6), vix.round(2)


def test_a_fit_a_forecast_and_an_update_take_them(convert):
    returns, vix = ragged()
    events = pd.DataFrame({"date": returns.index[::30], "series": "A", "kind": "earnings"})
    found = []
    for given in (convert, lambda table: table):
        past = given(returns[:280]), given(vix[:280])
        extras = {
            "events": given(events),
            "series_features": {"signal": given(returns[:280].abs())},
        }
        filtered = cc.RiskModel(horizons=[5]).fit(*past, **extras).filter(*past, **extras)
        signal = {"signal": given(returns[280:].abs())}
        later = filtered.update(given(returns[280:]), given(vix[280:]), series_features=signal)
        found.append(later.forecast())
    assert_array_equal(found[0].covariance, found[1].covariance)
    assert found[0].as_of == returns.index[-1]


def test_a_walk_forward_a_search_and_an_evaluation_take_them(convert):
    returns, vix = ragged()
    model, start = cc.RiskModel("vix", [1]), returns.index[-20]
    run = cc.walk_forward(model, returns, vix, start)
    assert cc.walk_forward(model, convert(returns), convert(vix), start).score == run.score
    past = cc.past_forecasts(model, convert(returns), convert(vix), start)
    assert cc.evaluate(past, convert(returns)).score == pytest.approx(run.score)
    assert (
        cc.search(["ewma"], convert(returns), convert(vix), folds=2, n_jobs=1).best.name == "ewma"
    )


def test_prices_may_be_given_in_them(convert):
    prices = (100 * (1 + ragged()[0]).cumprod()).round(4)
    assert cc.returns_from_prices(convert(prices)).equals(cc.returns_from_prices(prices))
    assert cc.likely_splits(convert(prices)).empty

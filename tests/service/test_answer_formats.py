"""JSON, CSV, NumPy's archive and Parquet hold the same numbers, whole or streamed."""

import csv
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from covcast_service.api import replies
from covcast_service.csv_text import to_csv
from covcast_service.queries import answers, formats, lookup
from covcast_service.queries.memo import Memo
from tests.markets import market
from tests.service.helpers import seed

M = "/v1/models/m"
NAMES = ["volatility", '=B, "Inc"', "asset"]


@pytest.fixture
def fitted(service):
    returns, vix = market(100)
    seed(service, (returns, vix), preset="ewma", features=None)
    return service


def test_every_format_holds_the_same_numbers_and_labels(api):
    answer = api.get(f"{M}/covariance").json()
    expected = answer.pop("covariance")
    text = api.get(f"{M}/covariance", headers={"Accept": "text/csv"})
    assert [list(map(float, row[1:])) for row in [*csv.reader(text.iter_lines())][1:]] == expected
    for label in ("as_of", "basis", "returns_through", "stale_sessions", "missing_sessions"):
        assert text.headers[f"Covcast-{label.replace('_', '-')}"] == str(answer[label])

    archive = np.load(io.BytesIO(api.get(f"{M}/covariance?format=npz").content))
    assert archive["covariance"].tolist() == expected
    assert json.loads(archive["labels"].item()) | {"assets": list(archive["assets"])} == answer

    file = io.BytesIO(api.get(f"{M}/covariance?format=parquet").content)
    table = pd.read_parquet(file)
    assert (table.to_numpy().tolist(), list(table.index)) == (expected, list(table.columns))
    labels = json.loads(pq.read_schema(file).metadata[b"covcast"])
    assert labels | {"assets": list(table.index)} == answer


def test_odd_names_survive_each_table(service):
    returns, vix = market(100)
    seed(service, (returns.set_axis(NAMES, axis=1), vix), preset="ewma", features=None)
    asked = lookup.find(service, "m"), "annual", answers.PARTS
    table, answer = formats.table(*asked), answers.forecast_answer(*asked)
    assert table.to_numpy().tolist() == np.c_[answer.volatilities, answer.correlations].tolist()
    assert bytes(formats.csv_text(*asked)).decode() == to_csv(table, "asset")
    assert bytes(formats.json_text(answer)).decode() == answer.model_dump_json()
    stored = pd.read_parquet(io.BytesIO(formats.to_parquet(*asked)))
    assert (list(stored.index), list(stored.columns[1:])) == (NAMES, NAMES)
    assert np.array_equal(stored, table)


@pytest.mark.parametrize("route", ["forecast?", "forecast?format=csv&", "history?"])
def test_a_large_answer_is_streamed_with_the_same_bytes_and_an_etag(api, monkeypatch, route):
    whole = api.get(f"{M}/{route}horizon=1")
    monkeypatch.setattr(replies, "_MOST_NUMBERS_HELD", 5)
    monkeypatch.setattr(formats, "_CHUNK_BYTES", 40)
    streamed = api.get(path := f"{M}/{route}scale=daily")
    assert (streamed.content, "Content-Length" in streamed.headers) == (whole.content, False)
    assert api.get(path).content == whole.content
    assert api.get(f"{path}&assets=C,B,A").headers["ETag"] != streamed.headers["ETag"]

    # Neither of these writes the text.
    monkeypatch.setattr(formats, "time", None)
    assert api.head(path).headers == streamed.headers
    assert api.get(path, headers={"If-None-Match": streamed.headers["ETag"]}).status_code == 304


def test_a_memo_computes_once_and_a_slow_key_holds_up_no_other():
    memo, go, calls = Memo(5, len), threading.Event(), []

    def slow():
        calls.append(go.wait(60))
        return "abc"

    with ThreadPoolExecutor(2) as pool:
        waiting = [pool.submit(memo.get, "slow", slow) for _ in range(2)]
        assert memo.get("quick", lambda: "de") == "de"
        go.set()
        assert ([w.result() for w in waiting], calls) == (["abc"] * 2, [True])
    with pytest.raises(ZeroDivisionError):
        memo.get("new", lambda: 1 / 0)
    assert memo.get("new", lambda: "f") == "f"
    assert (memo.get("slow", str), memo.get("quick", str)) == ("abc", "")

"""The models and forecasts that the release wrote with `to_bytes` give the same answers."""

import io
import json
import zipfile

import pandas as pd
import pytest

import covcast as cc
from tests.released.answers import FIXTURES, differences, of_forecast, of_model
from tests.released.record import MODELS

ARCHIVE = zipfile.ZipFile(io.BytesIO((FIXTURES / "library.zip").read_bytes()))
RECORD = json.loads(ARCHIVE.read("answers.json"))
each_model = pytest.mark.parametrize("name", MODELS)


def table(name):
    return pd.read_csv(ARCHIVE.open(f"{name}.csv"), index_col=0, parse_dates=True)


@each_model
def test_a_stored_forecast_reads_the_same_and_can_be_stored_again(name):
    forecast = cc.Forecast.from_bytes(ARCHIVE.read(f"{name}.forecast"))
    for read in (forecast, cc.Forecast.from_bytes(forecast.to_bytes())):
        assert differences(RECORD[name]["forecasts"][-1], of_forecast(read)) == []


@each_model
def test_a_stored_model_forecasts_the_same_and_can_be_stored_again(name):
    model = cc.RiskModel.from_bytes(ARCHIVE.read(f"{name}.model"))
    for read in (model, cc.RiskModel.from_bytes(model.to_bytes())):
        assert differences(RECORD[name], of_model(read, table(name), table("vix"))) == []

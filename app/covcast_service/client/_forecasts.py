"""The client's methods that read forecasts."""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from covcast_service.client._connection import (
    Connection,
    Values,
    checked,
    numbers_of,
    path_of,
    revisions_in,
)
from covcast_service.client._forecast import Forecast, forecast_of


class ForecastCalls(Connection):
    def forecast(self, model: str, **query: Any) -> Forecast:
        """Return a published forecast, with its dates, warnings and events.

        >>> forecast = service.forecast("desk", horizon=10, basis="cumulative", scale="horizon")
        >>> forecast.covariance.shape, forecast.basis
        ((3, 3), 'cumulative')
        """
        path = path_of("models", model, "covariance")
        response = self._request("GET", path, query | {"format": "npz"})
        with np.load(io.BytesIO(response.content)) as archive:
            answer = checked(json.loads(archive["labels"].item()), query)
            answer |= {key: archive[key].tolist() for key in ("assets", "mean") if key in archive}
            answer |= {"covariance": archive["covariance"], "revised": revisions_in(response)}
        return forecast_of(answer)

    def covariance(self, model: str, **query: Any) -> pd.DataFrame:
        """Return the covariance of decimal returns, (assets, assets). It is daily by default.

        >>> service.covariance("desk", assets=["C", "A"]).columns.tolist()
        ['C', 'A']
        """
        return self.forecast(model, **query).covariance

    def correlations(self, model: str, **query: Any) -> pd.DataFrame:
        """Return the correlations, (assets, assets).

        >>> float(service.correlations("desk").loc["A", "A"])
        1.0
        """
        return self.forecast(model, **query).correlation

    def volatilities(self, model: str, **query: Any) -> "pd.Series[float]":
        """Return each asset's standard deviation, where 0.16 is 16%. No matrix is sent.

        >>> service.volatilities("desk", scale="annual").index.tolist()
        ['A', 'B', 'C']
        """
        answer = checked(self._get(path_of("models", model, "volatilities"), query), query)
        return pd.Series(answer["volatilities"], answer["assets"], float)

    def factors(self, model: str, **query: Any) -> dict[str, Any]:
        """Return a factor model's answer, with its three arrays labelled.

        The covariance is `exposures @ factor_covariance @ exposures.T`, plus `specific_variances`
        on the diagonal. A model that has no factors raises ConflictError.
        """
        answer = checked(self._get(path_of("models", model, "factors"), query), query)
        assets, factors = answer["assets"], answer["factors"]
        return answer | {
            "exposures": pd.DataFrame(answer["exposures"], assets, factors),
            "factor_covariance": pd.DataFrame(answer["factor_covariance"], factors, factors),
            "specific_variances": pd.Series(answer["specific_variances"], assets),
        }

    def history(
        self, model: str, start: Any = None, end: Any = None, **query: Any
    ) -> Iterator[Forecast]:
        """Yield the forecast of each `as_of` date from `start` to `end`, oldest first.

        >>> past = {f.as_of: f.volatility for f in service.history("desk", "2024-06-24")}
        >>> pd.DataFrame(past).T.shape
        (5, 3)
        """
        query |= {"end": end, "parts": "covariance"}
        for page in self._pages(path_of("models", model, "history"), query | {"start": start}):
            yield from map(forecast_of, page["forecasts"])

    def scenario(self, model: str, features: Values, **query: Any) -> tuple[Forecast, Forecast]:
        """Return the forecast had the features closed at these values, and the real one.

        >>> stressed, real = service.scenario("desk", {"VIX": 40})
        >>> ratios = stressed.volatility / real.volatility
        """
        body = {"features": numbers_of(features)}
        response = self._request("POST", path_of("models", model, "scenario"), query, json=body)
        answer, revised = response.json(), {"revised": revisions_in(response)}
        baseline = checked(answer.pop("baseline"), query)
        return forecast_of(answer | revised), forecast_of(baseline | revised)

    def calibration(self, model: str, **query: Any) -> dict[str, Any]:
        """Return how the published forecasts fared, with `bias` and `rolling_bias` labelled.

        The keywords are horizon, basis and days. A bias is realised over forecast volatility.

        >>> found = service.calibration("desk")
        >>> figures = found["student_score"], found["portfolio_bias"]["minimum-variance"]
        """
        answer: dict[str, Any] = self._get(path_of("models", model, "calibration"), query)
        dates = pd.DatetimeIndex(answer["dates"])
        return answer | {
            "bias": pd.Series(answer["bias"], dtype=float),
            "rolling_bias": pd.DataFrame(answer["rolling_bias"], dates, dtype=float),
        }

"""A client for the HTTP API, with labelled pandas results. It imports no server code."""

import io
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from covcast_service.client._connection import Values, checked, numbers_of, path_of
from covcast_service.client._errors import (
    AuthError,
    ConflictError,
    InvalidRequestError,
    JobError,
    NotFoundError,
    ServiceError,
    StaleError,
    StaleWarning,
    UnavailableError,
)
from covcast_service.client._forecast import Forecast, forecast_of
from covcast_service.client._risk import RiskCalls

__all__ = [
    "AuthError",
    "Client",
    "ConflictError",
    "Forecast",
    "InvalidRequestError",
    "JobError",
    "NotFoundError",
    "ServiceError",
    "StaleError",
    "StaleWarning",
    "UnavailableError",
]

_POLL_SECONDS = 0.2


class Client(RiskCalls):
    """`url` and `api_key` default to COVCAST_URL and COVCAST_API_KEY.

    Methods take the API's query parameters as keywords: horizon, scale, assets, as_of, version and
    max_stale_sessions. Every request is safe to repeat, and is tried `retries` more times.
    """

    def forecast(self, model: str, **query: Any) -> Forecast:
        response = self._request(
            "GET", path_of("models", model, "covariance"), query | {"format": "npz"}
        )
        with np.load(io.BytesIO(response.content)) as archive:
            labels = json.loads(archive["labels"].item())
            arrays = {
                name: archive[name].tolist() for name in ("assets", "mean") if name in archive
            }
            return forecast_of(
                checked(labels, query) | arrays | {"covariance": archive["covariance"]}
            )

    def covariance(self, model: str, **query: Any) -> pd.DataFrame:
        return self.forecast(model, **query).covariance

    def correlations(self, model: str, **query: Any) -> pd.DataFrame:
        return self.forecast(model, **query).correlation

    def volatilities(self, model: str, **query: Any) -> "pd.Series[float]":
        answer = checked(self._get(path_of("models", model, "volatilities"), query), query)
        return pd.Series(answer["volatilities"], answer["assets"], float)

    def factors(self, model: str, **query: Any) -> dict[str, Any]:
        """Return the answer, with its three arrays labelled."""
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
        """Yield the forecast of each date, oldest first."""
        query |= {"end": end, "parts": "covariance"}
        for page in self._pages(path_of("models", model, "history"), query | {"start": start}):
            yield from map(forecast_of, page["forecasts"])

    def scenario(self, model: str, features: Values, **query: Any) -> tuple[Forecast, Forecast]:
        """Return the scenario's forecast, and the baseline."""
        body = {"features": numbers_of(features)}
        answer = self._request(
            "POST", path_of("models", model, "scenario"), query, json=body
        ).json()
        baseline = checked(answer.pop("baseline"), query)
        return forecast_of(answer), forecast_of(baseline)

    def calibration(self, model: str, **query: Any) -> dict[str, Any]:
        """Return the answer, with `bias` and `rolling_bias` labelled."""
        answer: dict[str, Any] = self._get(path_of("models", model, "calibration"), query)
        rolling = pd.DataFrame(
            answer["rolling_bias"], pd.DatetimeIndex(answer["dates"]), dtype=float
        )
        return answer | {"bias": pd.Series(answer["bias"], dtype=float), "rolling_bias": rolling}

    def models(self) -> list[dict[str, Any]]:
        return list(self._get("/v1/models", {}))

    def versions(self, model: str) -> list[dict[str, Any]]:
        return list(self._get(path_of("models", model, "versions"), {}))

    def datasets(self) -> list[dict[str, Any]]:
        return list(self._get("/v1/datasets", {}))

    def create_model(self, name: str, returns: str, **definition: Any) -> dict[str, Any]:
        """Define a model. The keywords are features, factors, preset, spec, horizons and assets."""
        body = {"name": name, "returns": returns} | definition
        return dict(self._request("POST", "/v1/models", {}, json=body).json())

    def refit(self, model: str, timeout: float = 600.0) -> dict[str, Any]:
        """Queue a refit, wait for it, and return its job."""
        job = self._request("POST", path_of("models", model, "refits"), {}).json()
        deadline = time.monotonic() + timeout
        while job["finished_at"] is None:
            if time.monotonic() > deadline:
                raise JobError(
                    f"The refit is still {job['status']} after {timeout:g} s. Is a worker running?"
                )
            time.sleep(_POLL_SECONDS)
            job = self._get(path_of("jobs", job["id"]), {})
        if job["status"] == "failed":
            raise JobError(job["message"])
        return dict(job)

    def set_live(self, model: str, version: int | None) -> dict[str, Any]:
        """Hold a version live, or release the hold with None."""
        return dict(
            self._request(
                "PUT", path_of("models", model, "live"), {}, json={"version": version}
            ).json()
        )

    def upload(
        self, dataset: str, data: "pd.DataFrame | pd.Series[float] | Path", **options: Any
    ) -> dict[str, Any]:
        """Load a table indexed by date, or a file. The keywords are `covcast load`'s options."""
        content = (
            data.read_bytes()
            if isinstance(data, Path)
            else data.to_csv(index_label="date").encode()
        )
        return dict(
            self._request(
                "POST", path_of("datasets", dataset, "observations"), options, content=content
            ).json()
        )

    def observations(self, dataset: str, **query: Any) -> pd.DataFrame:
        """Read a dataset. The keywords are start, end, columns, and revision or at."""
        pages = self._pages(path_of("datasets", dataset, "observations"), query)
        return pd.concat(
            pd.DataFrame(p["values"], pd.DatetimeIndex(p["dates"]), p["series"], float)
            for p in pages
        )

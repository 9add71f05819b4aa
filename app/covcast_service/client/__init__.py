"""A client for the HTTP API, with labelled pandas results. It imports no server code."""

import datetime as dt
import io
import json
import os
import time
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias
from urllib.parse import quote

import httpx
import numpy as np
import pandas as pd

from covcast_service.client._errors import (
    RETRIED,
    AuthError,
    ConflictError,
    InvalidRequestError,
    JobError,
    NotFoundError,
    ServiceError,
    StaleError,
    StaleWarning,
    UnavailableError,
    error_of,
)
from covcast_service.client._forecast import Forecast, forecast_of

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

Values: TypeAlias = "Mapping[str, float] | pd.Series[float]"
_CACHED_ANSWERS = 32
_FIRST_PAUSE, _POLL_SECONDS = 0.2, 0.2


class Client:
    """`url` and `api_key` default to COVCAST_URL and COVCAST_API_KEY.

    Methods take the API's query parameters as keywords: horizon, scale, assets, as_of, version and
    max_stale_sessions. Every request is safe to repeat, and is tried `retries` more times.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float = 60.0,
        retries: int = 3,
    ) -> None:
        key = api_key or os.environ.get("COVCAST_API_KEY")
        self._http = httpx.Client(
            base_url=url or os.environ.get("COVCAST_URL", "http://127.0.0.1:8000"),
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=timeout,
        )
        self._retries, self._cache = retries, OrderedDict[str, httpx.Response]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def forecast(self, model: str, **query: Any) -> Forecast:
        response = self._request(
            "GET", _path("models", model, "covariance"), query | {"format": "npz"}
        )
        with np.load(io.BytesIO(response.content)) as archive:
            labels = json.loads(archive["labels"].item())
            arrays = {
                name: archive[name].tolist() for name in ("assets", "mean") if name in archive
            }
            return forecast_of(
                _checked(labels, query) | arrays | {"covariance": archive["covariance"]}
            )

    def covariance(self, model: str, **query: Any) -> pd.DataFrame:
        return self.forecast(model, **query).covariance

    def correlations(self, model: str, **query: Any) -> pd.DataFrame:
        return self.forecast(model, **query).correlation

    def volatilities(self, model: str, **query: Any) -> "pd.Series[float]":
        answer = _checked(self._get(_path("models", model, "volatilities"), query), query)
        return pd.Series(answer["volatilities"], answer["assets"], float)

    def factors(self, model: str, **query: Any) -> dict[str, Any]:
        """Return the answer, with its three arrays labelled."""
        answer = _checked(self._get(_path("models", model, "factors"), query), query)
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
        for page in self._pages(_path("models", model, "history"), query | {"start": start}):
            yield from map(forecast_of, page["forecasts"])

    def risk(
        self,
        model: str,
        weights: Values,
        benchmark: "Values | None" = None,
        level: float = 0.99,
        **query: Any,
    ) -> dict[str, Any]:
        """Return the answer, with `contributions` as a Series."""
        answer = self._risk(model, {"weights": _numbers(weights)}, benchmark, level, query)
        return answer | {"contributions": pd.Series(answer["contributions"], dtype=float)}

    def risks(
        self,
        model: str,
        portfolios: Mapping[str, Values],
        benchmark: "Values | None" = None,
        level: float = 0.99,
        **query: Any,
    ) -> pd.DataFrame:
        """Return a row for each portfolio, from one call."""
        body = {"portfolios": {name: _numbers(weights) for name, weights in portfolios.items()}}
        figures = self._risk(model, body, benchmark, level, query)["portfolios"]
        return pd.json_normalize(list(figures.values())).set_axis(list(figures))

    def scenario(self, model: str, features: Values, **query: Any) -> tuple[Forecast, Forecast]:
        """Return the scenario's forecast, and the baseline."""
        body = {"features": _numbers(features)}
        answer = self._request("POST", _path("models", model, "scenario"), query, json=body).json()
        baseline = _checked(answer.pop("baseline"), query)
        return forecast_of(answer), forecast_of(baseline)

    def calibration(self, model: str, **query: Any) -> dict[str, Any]:
        """Return the answer, with `bias` and `rolling_bias` labelled."""
        answer: dict[str, Any] = self._get(_path("models", model, "calibration"), query)
        rolling = pd.DataFrame(
            answer["rolling_bias"], pd.DatetimeIndex(answer["dates"]), dtype=float
        )
        return answer | {"bias": pd.Series(answer["bias"], dtype=float), "rolling_bias": rolling}

    def models(self) -> list[dict[str, Any]]:
        return list(self._get("/v1/models", {}))

    def versions(self, model: str) -> list[dict[str, Any]]:
        return list(self._get(_path("models", model, "versions"), {}))

    def datasets(self) -> list[dict[str, Any]]:
        return list(self._get("/v1/datasets", {}))

    def create_model(self, name: str, returns: str, **definition: Any) -> dict[str, Any]:
        """Define a model. The keywords are features, factors, preset, spec, horizons and assets."""
        body = {"name": name, "returns": returns} | definition
        return dict(self._request("POST", "/v1/models", {}, json=body).json())

    def refit(self, model: str, timeout: float = 600.0) -> dict[str, Any]:
        """Queue a refit, wait for it, and return its job."""
        job = self._request("POST", _path("models", model, "refits"), {}).json()
        deadline = time.monotonic() + timeout
        while job["finished_at"] is None:
            if time.monotonic() > deadline:
                raise JobError(
                    f"The refit is still {job['status']} after {timeout:g} s. Is a worker running?"
                )
            time.sleep(_POLL_SECONDS)
            job = self._get(_path("jobs", job["id"]), {})
        if job["status"] == "failed":
            raise JobError(job["message"])
        return dict(job)

    def set_live(self, model: str, version: int | None) -> dict[str, Any]:
        """Hold a version live, or release the hold with None."""
        return dict(
            self._request(
                "PUT", _path("models", model, "live"), {}, json={"version": version}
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
                "POST", _path("datasets", dataset, "observations"), options, content=content
            ).json()
        )

    def observations(self, dataset: str, **query: Any) -> pd.DataFrame:
        """Read a dataset. The keywords are start, end, columns, and revision or at."""
        pages = self._pages(_path("datasets", dataset, "observations"), query)
        return pd.concat(
            pd.DataFrame(p["values"], pd.DatetimeIndex(p["dates"]), p["series"], float)
            for p in pages
        )

    def _risk(
        self,
        model: str,
        body: dict[str, Any],
        benchmark: "Values | None",
        level: float,
        query: dict[str, Any],
    ) -> dict[str, Any]:
        body |= {"level": level, "benchmark": None if benchmark is None else _numbers(benchmark)}
        return _checked(
            self._request("POST", _path("models", model, "risk"), query, json=body).json(), query
        )

    def _pages(self, path: str, query: dict[str, Any]) -> Iterator[Any]:
        while True:
            yield (page := self._get(path, query))
            if page["next_start"] is None:
                return
            query = query | {
                "start": page["next_start"],
                "at": None,
                "revision": page.get("revision"),
            }

    def _get(self, path: str, query: dict[str, Any]) -> Any:
        return self._request("GET", path, query).json()

    def _request(
        self, method: str, path: str, query: dict[str, Any], **body: Any
    ) -> httpx.Response:
        given = {
            name: _parameter(name, value) for name, value in query.items() if value is not None
        }
        request = self._http.build_request(method, path, params=given, **body)
        kept = self._cache.pop(str(request.url), None) if method == "GET" else None
        if kept is not None:
            request.headers["If-None-Match"] = kept.headers["ETag"]
        response = self._send(request)
        if kept is not None and response.status_code == httpx.codes.NOT_MODIFIED:
            response = kept
        if not response.is_success:
            raise error_of(response)
        if method == "GET" and "ETag" in response.headers:
            self._cache[str(request.url)] = response
            if len(self._cache) > _CACHED_ANSWERS:
                self._cache.popitem(last=False)
        return response

    def _send(self, request: httpx.Request) -> httpx.Response:
        for attempt in range(self._retries + 1):
            time.sleep(_FIRST_PAUSE * (2**attempt - 1))
            try:
                response = self._http.send(request)
            except httpx.TransportError as error:
                cause = type(error).__name__
                continue
            if response.status_code not in RETRIED or attempt == self._retries:
                return response
        raise UnavailableError(f"The service at {request.url.host} cannot be reached ({cause}).")


def _path(*parts: str) -> str:
    return "/v1/" + "/".join(quote(part, safe="") for part in parts)


def _parameter(name: str, value: Any) -> Any:
    if isinstance(value, dt.date):
        return value.isoformat() if name == "at" else value.isoformat()[:10]
    if isinstance(value, Iterable) and not isinstance(value, str):
        if not (names := [str(item) for item in value]):
            raise InvalidRequestError(f"{name} is empty.")
        return ",".join('"{}"'.format(item.replace('"', '""')) for item in names)
    return value


def _numbers(values: Values) -> dict[str, float]:
    numbers = {str(name): float(value) for name, value in values.items()}
    if len(numbers) < len(values) or not np.isfinite(list(numbers.values())).all():
        raise InvalidRequestError("Each name must stand once, with a finite number.")
    return numbers


def _checked(answer: dict[str, Any], query: dict[str, Any]) -> dict[str, Any]:
    """A bare matrix has no place for its staleness, so the caller is warned."""
    if answer["stale_sessions"] and all(
        query.get(k) is None for k in ("max_stale_sessions", "as_of", "version")
    ):
        warnings.warn(answer["warnings"][0], StaleWarning, stacklevel=3)
    return answer

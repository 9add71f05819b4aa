"""A client for the HTTP API, with labelled pandas results. It imports no server code."""

from covcast_service.client._datasets import DatasetCalls
from covcast_service.client._errors import (
    AuthError,
    ConflictError,
    InvalidRequestError,
    JobError,
    NotFoundError,
    RevisedWarning,
    ServiceError,
    StaleError,
    StaleWarning,
    UnavailableError,
)
from covcast_service.client._forecast import Forecast
from covcast_service.client._forecasts import ForecastCalls
from covcast_service.client._models import ModelCalls
from covcast_service.client._risk import RiskCalls

__all__ = [
    "AuthError",
    "Client",
    "ConflictError",
    "Forecast",
    "InvalidRequestError",
    "JobError",
    "NotFoundError",
    "RevisedWarning",
    "ServiceError",
    "StaleError",
    "StaleWarning",
    "UnavailableError",
]


class Client(ForecastCalls, RiskCalls, ModelCalls, DatasetCalls):
    """A connection to a covcast server. Use it in a `with` block, or call `close`.

    url: by default COVCAST_URL, or else http://127.0.0.1:8000. It may end in a path prefix.
    api_key: by default COVCAST_API_KEY.
    timeout: the seconds to wait for an answer.
    retries: how many more times a request is sent if the server is busy or cannot be reached.

    The methods that read a forecast take the API's query parameters as keywords:

    horizon: in sessions, up to the longest that the model fits. By default, the shortest.
    basis: "daily" for one day's returns, or "cumulative" for their sum over the horizon.
    scale: variances are per day ("daily"), over the horizon ("horizon") or per year ("annual").
    assets: these only, in this order.
    as_of, version: what was published for a past date, or by a version.
    max_stale_sessions: raise StaleError if it is staler. Without it, any staleness warns.

    >>> with Client() as service:
    ...     covariance = service.covariance("desk", horizon=20, scale="annual")
    >>> covariance.index.tolist()
    ['A', 'B', 'C']
    """

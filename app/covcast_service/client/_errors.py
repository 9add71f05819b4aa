"""The client's errors."""

import httpx

RETRIED = (429, 502, 503, 504)


class ServiceError(Exception):
    """The base of the client's errors. `status` is None if no answer came."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class AuthError(ServiceError):
    """The key is missing, unknown or revoked, or may only read."""


class NotFoundError(ServiceError):
    """There is no such model, dataset, version, horizon or date."""


class InvalidRequestError(ServiceError):
    """A parameter, an asset or the data was refused."""


class ConflictError(ServiceError):
    """The request does not fit the service's present state."""


class StaleError(ConflictError):
    """The forecast is staler than `max_stale_sessions`."""


class UnavailableError(ServiceError):
    """The service could not be reached, even after retries."""


class JobError(ServiceError):
    """A refit failed, or did not finish in time."""


class StaleWarning(UserWarning):
    """A forecast is stale, and no `max_stale_sessions` says how stale it may be."""


class RevisedWarning(UserWarning):
    """Data that a forecast was made from has been revised or reverted since."""


_ERRORS = {401: AuthError, 403: AuthError, 404: NotFoundError, 409: ConflictError}


def error_of(response: httpx.Response) -> ServiceError:
    status, is_problem = (
        response.status_code,
        "problem+json" in response.headers.get("content-type", ""),
    )
    problem = (
        response.json()
        if is_problem
        else {"detail": f"{status} {response.reason_phrase}", "type": ""}
    )
    kind = _ERRORS.get(
        status, UnavailableError if status in RETRIED or status >= 500 else InvalidRequestError
    )
    return (StaleError if problem["type"] == "urn:covcast:stale" else kind)(
        problem["detail"], status
    )

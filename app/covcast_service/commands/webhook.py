"""Tells operators what needs their attention."""

import logging

from covcast_service.service import Service

log = logging.getLogger("covcast.worker")


def notify(service: Service, text: str, **fields: object) -> bool:
    """Post `text` and the fields as JSON to the webhook, and return whether it took them."""
    if (url := service.settings.webhook_url) is None:
        return False
    import httpx
    from pydantic_core import to_jsonable_python

    body = to_jsonable_python({"text": text} | fields)
    try:
        httpx.post(url.get_secret_value(), json=body, timeout=10).raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's own text holds the URL, which is a secret.
        log.warning("The webhook could not be called (%s).", type(error).__name__)
        return False
    return True

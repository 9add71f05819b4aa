"""Who may ask what."""

import ipaddress
from functools import lru_cache

from fastapi import Response

from covcast_service.api.live import Snapshot
from covcast_service.api.problems import problem
from covcast_service.settings import Settings
from covcast_service.store.keys import digest

_PROBES = ("/healthz", "/readyz")
_PAGES = ("/", "/docs", "/openapi.json", "/favicon.ico")
_COMPUTATIONS = ("risk", "scenario")


def refusal(
    method: str,
    path: str,
    headers: dict[bytes, bytes],
    snapshot: Snapshot | None,
    settings: Settings,
) -> Response | None:
    """Return the answer that turns the request away, if it must be."""
    if path in _PROBES:
        return None
    if snapshot is None:
        return problem(503, "The database has not been reached yet.")
    safe = method in ("GET", "HEAD", "OPTIONS")
    if not snapshot.locked:
        return _without_keys(safe, headers, settings)
    if safe and (path in _PAGES or path.startswith("/static/")):
        return None
    scheme, _, bearer = headers.get(b"authorization", b"").partition(b" ")
    secret = bearer.strip() if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
    if (scope := snapshot.scopes.get(digest(secret))) is None:
        detail = "The key is unknown or revoked." if secret else "Send `Authorization: Bearer KEY`."
        return problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
    parts = path.split("/")
    computes = (
        method == "POST" and len(parts) == 5 and parts[2] == "models" and parts[4] in _COMPUTATIONS
    )
    if scope == "read" and not (safe or computes):
        return problem(403, "This key can only read.")
    return None


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower() == "localhost" or (address is not None and address.is_loopback)


def _without_keys(safe: bool, headers: dict[bytes, bytes], settings: Settings) -> Response | None:
    """Any page in a browser can reach loopback, by a rebound name or by a cross-site form."""
    authority = headers.get(b"host", b"").decode("latin-1").lower()
    host = (
        authority[1:].partition("]")[0]
        if authority.startswith("[")
        else authority.partition(":")[0]
    )
    named = host in settings.allowed_hosts or "*" in settings.allowed_hosts
    if not (is_loopback(host) or named or (settings.allow_unauthenticated and _address(host))):
        return problem(
            403, "Without API keys, the Host must be loopback or in COVCAST_ALLOWED_HOSTS."
        )
    origin = headers.get(b"origin", b"").decode("latin-1").lower()
    foreign = headers.get(b"sec-fetch-site", b"none") not in (b"none", b"same-origin")
    if not safe and (foreign or (origin and origin.partition("://")[2] != authority)):
        return problem(403, "Without API keys, another site's page may not write.")
    return None


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None

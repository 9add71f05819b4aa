"""Which addresses only this machine can reach."""

import ipaddress
from functools import lru_cache

from covcast_service.settings import Settings


def is_exposed(settings: Settings, host: str | None = None) -> bool:
    """Return whether a server on this host, by default the configured one, must require keys."""
    return not (settings.allow_unauthenticated or is_loopback(host or settings.host))


def is_loopback(host: str) -> bool:
    address = address_of(host)
    return host.lower() == "localhost" or (address is not None and address.is_loopback)


@lru_cache(maxsize=256)
def address_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """Return the IP address that the text spells, or None if it is a name."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address

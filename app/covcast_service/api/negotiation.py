"""What a request's `Accept` and `If-None-Match` headers ask for, as RFC 9110 defines them."""

import re
from collections.abc import Mapping
from typing import TypeVar

from fastapi import HTTPException, Request

Name = TypeVar("Name", bound=str)
_QUALITY = re.compile(r";\s*q=([01](?:\.\d*)?|\.\d+)\s*(?:;|$)")
_ENTITY_TAG = re.compile(rb'"[^"]*"')


def choose(request: Request, offered: Mapping[Name, str]) -> Name:
    """Return the name of the offered media type that the request's `Accept` rates highest.

    A tie goes to the type that is named more exactly, and then to the first offered. That one also
    answers a request that mentions none of them, unless it is refused with `q=0`.
    """
    ranges = ",".join(request.headers.getlist("accept")).lower().split(",")
    rated = {item.partition(";")[0].strip(): _quality(item) for item in ranges}

    def rating(name: Name) -> tuple[float, int] | None:
        patterns = (offered[name], f"{offered[name].partition('/')[0]}/*", "*/*")
        return next(((rated[p], -k) for k, p in enumerate(patterns) if p in rated), None)

    ratings = {name: found for name in offered if (found := rating(name))}
    if wanted := [name for name, (quality, _) in ratings.items() if quality > 0]:
        return max(wanted, key=ratings.__getitem__)
    if unmentioned := [name for name in offered if name not in ratings]:
        return unmentioned[0]
    raise HTTPException(406, f"Accept refuses every format: {', '.join(offered.values())}.")


def is_unchanged(if_none_match: bytes, etag: bytes) -> bool:
    """Return whether the caller holds this answer already. A weak tag counts as its strong one."""
    return if_none_match.strip() == b"*" or etag in _ENTITY_TAG.findall(if_none_match)


def _quality(media_range: str) -> float:
    found = _QUALITY.search(media_range)
    return min(1.0, float(found[1])) if found else 1.0

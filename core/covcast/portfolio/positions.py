"""Matches the names of positions to a forecast's assets, directly or through proxies."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from covcast._numerics.arrays import Array
from covcast._numerics.checks import listing
from covcast.errors import DataError
from covcast.forecast import Forecast
from covcast.portfolio.holdings import Proxy, numbers

_MOST_EXPLAINED, _MOST_SUGGESTED, _LONGEST_COMPARED = 10, 3, 60


@dataclass(frozen=True, eq=False)
class Positions:
    """`loadings` (positions, assets) gives each position's return from the assets' returns.

    `proxies` has the basket of each position that is not itself an asset.
    """

    names: list[str]
    loadings: csr_array
    proxies: dict[str, dict[str, float]]

    def on_assets(self, weights: Array) -> Array:
        """Return the weights on the assets that these weights on the positions amount to."""
        return np.asarray(self.loadings.T @ weights)

    def of_assets(self, values: Array) -> Array:
        """Return a row for each position, from returns or exposures with a row for each asset."""
        return np.asarray(self.loadings @ values)


def match(forecast: Forecast, names: Sequence[str], proxies: Mapping[str, Proxy]) -> Positions:
    """A proxy is used only while the forecast lacks the name, so it retires by itself."""
    place = {name: j for j, name in enumerate(forecast.assets)}
    if not names:
        raise DataError(f"No asset is named. The assets are {listing(forecast.assets)}.")
    lacking = [name for name in names if name not in place]
    if unknown := [name for name in lacking if name not in proxies]:
        advice = f"Correct it, or give a proxy for it. The assets are {listing(forecast.assets)}."
        raise DataError(f"{explain_unknown(forecast, unknown)} {advice}")
    baskets = {name: _basket(forecast, name, proxies[name]) for name in lacking}
    cells = [
        (i, place[asset], share)
        for i, name in enumerate(names)
        for asset, share in baskets.get(name, {name: 1.0}).items()
    ]
    rows, columns, shares = (np.array(part) for part in zip(*cells, strict=True))
    loadings = csr_array((shares, (rows, columns)), shape=(len(names), len(place)))
    return Positions(list(names), loadings, baskets)


def explain_unknown(forecast: Forecast, names: Sequence[str], also: Collection[str] = ()) -> str:
    """Say why each name is not an asset, with the names that may have been meant."""
    causes = []
    for name in names[:_MOST_EXPLAINED]:
        if name in forecast.excluded:
            causes.append(f"{name} is excluded: {forecast.excluded[name]}.")
            continue
        near = near_matches(name, [*forecast.assets, *also])
        hint = f" Did you mean {' or '.join(near)}?" if near else ""
        causes.append(f"There is no asset {name!r}.{hint}")
    if rest := names[_MOST_EXPLAINED:]:
        causes.append(f"Also unknown: {listing(rest)}.")
    return " ".join(causes)


def near_matches(name: str, known: Sequence[str]) -> list[str]:
    """Return the known names that differ by case, punctuation, a venue's code or a slip.

    >>> near_matches("BRK.B", ["BRK-B", "BK"]), near_matches("aapl US Equity", ["AAPL", "A"])
    (['BRK-B'], ['AAPL'])
    """
    words = {other: _words(other) for other in known}
    own = _words(name)
    same = [other for other in known if "".join(words[other]) == "".join(own)]
    # A ticker is written with its venue after it (VOD.L) or before it (NASDAQ:AAPL).
    ticker = _words(name.rpartition(":")[2])[:1]
    same = same or [other for other in known if ticker and words[other][:1] == ticker]
    if same:
        return same[:_MOST_SUGGESTED]
    spelt = {"".join(words[other]): other for other in known}
    close = difflib.get_close_matches("".join(own), spelt, _MOST_SUGGESTED, 0.65)
    return [spelt[text] for text in close]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name[:_LONGEST_COMPARED].casefold())


def _basket(forecast: Forecast, name: str, proxy: Proxy) -> dict[str, float]:
    basket = {proxy: 1.0} if isinstance(proxy, str) else numbers(f"the proxy of {name}", proxy)
    if not any(basket.values()):
        raise DataError(f"The proxy of {name} holds nothing, which would give it no risk.")
    if unknown := [asset for asset in basket if asset not in forecast.assets]:
        raise DataError(f"The proxy of {name} cannot be used. {explain_unknown(forecast, unknown)}")
    return basket

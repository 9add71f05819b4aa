"""Tests on a backtest's daily series."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from covcast._numerics.arrays import Array, Mask


@dataclass(frozen=True)
class Difference:
    """The mean of a paired difference over `days`, with its Newey-West standard error."""

    mean: float
    standard_error: float
    days: int


@dataclass(frozen=True)
class Coverage:
    """How often losses exceeded the VaR, with two p-values: Kupiec's, for the rate, and
    Christoffersen's, for each exceedance being independent of the period before.
    """

    level: float
    periods: int
    exceedances: int
    rate: float
    kupiec: float
    christoffersen: float


@dataclass(frozen=True)
class Shortfall:
    """Realised over forecast expected shortfall, over `days` forecasts: 1 is right, more is worse.

    A period's realised figure is VaR + max(loss - VaR, 0) / (1 - level). If the VaR is right its
    mean is the true expected shortfall, and an error in the VaR can only raise it.
    `standard_error` is Newey and West's, since the periods overlap.
    """

    level: float
    days: int
    ratio: float
    standard_error: float


def shortfall(losses: Array, tails: Array, level: float, horizon: int) -> Shortfall:
    """Test forecasts of VaR and expected shortfall, the two columns of `tails`, on the losses."""
    value, expected = tails.T
    ratios = (value + np.maximum(losses - value, 0) / (1 - level)) / expected
    found = newey_west(ratios[np.isfinite(ratios)], horizon)
    return Shortfall(level, found.days, found.mean, found.standard_error)


def newey_west(differences: Array, horizon: int) -> Difference:
    """Use Bartlett weights, over enough lags to span the overlap of the horizon's windows."""
    count = len(differences)
    if count < 2:
        return Difference(float(differences[0]) if count else np.nan, np.nan, count)
    centred = differences - differences.mean()
    lags = min(count - 1, int(4 * (count / 100) ** (2 / 9)) + 2 * (horizon - 1))
    products = [(1 - k / (lags + 1)) * (centred[k:] @ centred[:-k]) for k in range(1, lags + 1)]
    variance = (centred @ centred + 2 * sum(products)) / count
    return Difference(float(differences.mean()), float(np.sqrt(max(variance, 0) / count)), count)


def coverage(exceeded: Mask, level: float) -> Coverage:
    """Test whether separate periods exceeded their VaR at the promised rate, and independently."""
    count, hits = len(exceeded), int(exceeded.sum())
    if count < 2:
        return Coverage(level, count, hits, np.nan, np.nan, np.nan)
    promised = xlogy(hits, 1 - level) + xlogy(count - hits, level)
    before, after = exceeded[:-1], exceeded[1:]
    dependence = _best_fit(after[before]) + _best_fit(after[~before]) - _best_fit(after)
    ratios = 2 * np.maximum([_best_fit(exceeded) - promised, dependence], 0)
    return Coverage(level, count, hits, hits / count, *chdtrc(1, ratios).tolist())


def _best_fit(events: Mask) -> float:
    """Return the log-likelihood of the events at their own rate."""
    counts = np.array([events.sum(), (~events).sum()])
    return float(xlogy(counts, counts / max(len(events), 1)).sum())

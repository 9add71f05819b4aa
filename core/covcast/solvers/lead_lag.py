"""Estimates how returns covary with those of the sessions before them.

The variance of a sum of returns is the sum of their variances and of all their autocovariances.
Those are measured here as plain averages of lagged products, as in Newey and West's estimator.
"""

from typing import NamedTuple

import numpy as np

from covcast._numerics.arrays import Array, Mask
from covcast._numerics.averages import decay, past_mean
from covcast._numerics.evidence import (
    shrink_symmetric,
    shrink_vector,
    symmetric_p_value,
    vector_p_value,
)

# The lags that are estimated together.
LAGS = ((1,), (2, 3), (4, 5, 6, 7, 8, 9))
# No sum's long-run variance is taken to be below this share of its daily one.
LEAST_RATIO = 0.1
_MOST_ROWS, _FEWEST_ROWS, _HALF_LIFE = 4000, 100, 1500.0
_VOLATILITY_HALF_LIFE, _LARGEST_DAY = 20.0, 4.0
_MOST_COMPONENTS, _ROWS_PER_COMPONENT, _LEADERS = 32, 10, 4
# The estimate starts to count at the first p-value against none, and in full at the second.
_DOUBTFUL, _CERTAIN = 0.01, 0.001
_TINY = 1e-30
# Values, and the variances of their errors.
_Estimate = tuple[Array, Array]


class LeadLag(NamedTuple):
    """What each group of LAGS adds to long-run covariance, as a share of daily covariance.

    own: (groups, n), to each series' variance.
    portfolios: (n, m) weights on returns in units of their volatility. The portfolios have unit
        variance and are uncorrelated.
    shared: (groups, m, m), to the portfolios' covariance, beyond what `own` implies.
    """

    own: Array
    portfolios: Array
    shared: Array


def fit_lead_lag(y: Array) -> LeadLag | None:
    """Estimate from returns y (N, n) with NaN in gaps. Without evidence of any, return None."""
    y, n = y[-_MOST_ROWS:], y.shape[1]
    known = (np.isfinite(y).sum(axis=0) >= _FEWEST_ROWS) & (np.fmax.reduce(y) > np.fmin.reduce(y))
    if not known.any() or (found := _estimate(y[:, known])) is None:
        return None
    own, portfolios = np.zeros((len(LAGS), n)), np.zeros((n, found.portfolios.shape[1]))
    own[:, known], portfolios[known] = found.own, found.portfolios
    return LeadLag(own, portfolios, found.shared)


def _estimate(y: Array) -> LeadLag | None:
    alone = _standardise(y)
    z = _on_common_rows(alone, np.isfinite(y))
    portfolios = _components(z)
    u = z @ portfolios
    # Each series' correlation with each component, and what the components leave of it.
    loadings = z.T @ u
    rest = z - u @ loadings.T if u.shape[1] < z.shape[1] else np.zeros(z.shape)

    each, pooled = zip(*(_own_autocovariance(alone, lags) for lags in LAGS), strict=True)
    among = [_autocovariance(u, u, lags) for lags in LAGS]
    with_rest = _autocovariance(rest, u[:, :_LEADERS], LAGS[0])
    chances = [vector_p_value(*found) for found in (*each, *pooled, with_rest)]
    chances += [symmetric_p_value(*found) for found in among]
    if not (trust := _trust(len(chances) * min(chances))):
        return None

    own = trust * np.array([shrink_vector(*found) for found in each])
    # Scaling the series by their own ratios moves the components too, which is not counted again.
    scales = np.sqrt(np.maximum(1 + own.cumsum(axis=0), LEAST_RATIO))[:, :, None]
    scaled = z @ (scales * portfolios)
    implied = np.diff([u.T @ u, *(scaled.mT @ scaled)], axis=0)
    # Every component but the first is a hedge, and hedges tend to revert alike. Later lags also
    # tend to carry on what the first began.
    hedges, shared = np.diag(np.arange(u.shape[1]) > 0).astype(float), list[Array]()
    for (measured, noise), known in zip(among, implied, strict=True):
        shared.append(trust * shrink_symmetric(measured - known, noise, [*shared[:1], hedges]))
    found = LeadLag(own, portfolios, np.array(shared))
    if not rest.any():
        return found
    leaders = scaled[0, :, :_LEADERS]
    moved = scales[0] * (z.T @ leaders) - loadings @ (scaled[0].T @ leaders)
    columns = zip((with_rest[0] - moved).T, with_rest[1].T, strict=True)
    followers = trust * np.column_stack([shrink_vector(*column) for column in columns])
    return _with_followers(found, followers, loadings, rest)


def _with_followers(found: LeadLag, followers: Array, loadings: Array, rest: Array) -> LeadLag:
    """Add portfolios of the series that lead or follow a large component on their own.

    followers: (n, leaders), the lagged covariances of `rest` with the first components.
    """
    if not followers.any():
        return found
    weights = followers / np.maximum((rest**2).sum(axis=0), 0.05)[:, None]
    weights = _uncorrelated(rest, weights[:, followers.any(axis=0)])
    count, added = found.portfolios.shape[1], weights.shape[1]
    shared, links = np.pad(found.shared, ((0, 0), (0, added), (0, added))), weights.T @ followers
    shared[0, count:, : links.shape[1]], shared[0, : links.shape[1], count:] = links, links.T
    hedged = weights - found.portfolios @ (loadings.T @ weights)
    return LeadLag(found.own, np.hstack([found.portfolios, hedged]), shared)


def _standardise(y: Array) -> Array:
    """Return y over its recent volatility, with zeros in gaps, and weighted toward late rows."""
    squares = (y - np.nanmean(y, axis=0)) ** 2
    variances = past_mean(squares, _VOLATILITY_HALF_LIFE, np.nanmean(squares, axis=0), 1.0)[:-1]
    # An error in the mean would pass for memory on calm days, so those days decide it.
    mean = np.nansum(y / variances, axis=0) / (np.isfinite(y) / variances).sum(axis=0)
    z = np.nan_to_num(np.clip((y - mean) / np.sqrt(variances), -_LARGEST_DAY, _LARGEST_DAY))
    return _unit(z * decay(2 * _HALF_LIFE) ** np.arange(len(z))[::-1, None])


def _on_common_rows(z: Array, seen: Mask) -> Array:
    """Discount the rows from before many series began, where a portfolio lacks its parts."""
    begun = np.maximum.accumulate(seen).mean(axis=1, keepdims=True)
    return z if begun[0] == 1 else _unit(z * begun**3)


def _components(z: Array) -> Array:
    """Return the weights of the first principal components, at a cost that is linear in n."""
    count = min(z.shape[1], _MOST_COMPONENTS, len(z) // _ROWS_PER_COMPONENT)
    # Mixtures of the rows start the iteration, so that the order of the series does not matter.
    basis = z.T @ np.random.default_rng(0).normal(size=(len(z), min(z.shape[1], 2 * count)))
    for _ in range(3):
        basis = z.T @ (z @ np.linalg.qr(basis)[0])
    return _uncorrelated(z, np.linalg.qr(basis)[0])[:, :count]


def _uncorrelated(z: Array, weights: Array) -> Array:
    """Mix portfolios into uncorrelated ones of unit variance, largest first, less any repeats."""
    returns = z @ weights
    variances, mixes = np.linalg.eigh(returns.T @ returns)
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[::-1]
    mixed: Array = weights @ mixes[:, kept] / np.sqrt(variances[kept])
    return mixed


def _autocovariance(a: Array, b: Array, lags: tuple[int, ...]) -> _Estimate:
    """Return the sums of a times earlier b and of b times earlier a, and their error variances."""
    earlier_a, earlier_b = _lagged(a, lags), _lagged(b, lags)
    noise = (a**2).T @ earlier_b**2 + (earlier_a**2).T @ b**2
    if a is b:
        # On the diagonal the two sums are one and the same.
        noise += np.diag(np.diagonal(noise))
    return a.T @ earlier_b + earlier_a.T @ b, noise + _TINY


def _own_autocovariance(z: Array, lags: tuple[int, ...]) -> tuple[_Estimate, _Estimate]:
    """The same for each series with itself, and for the total over all series."""
    # Taking out the mean of N returns lowers each of their autocorrelations by 1 / N.
    products = 2 * z * _lagged(z, lags) + 2 * len(lags) / np.count_nonzero(z, axis=0) / len(z)
    each, pooled = (
        (terms.sum(axis=0), (terms**2).sum(axis=0) + _TINY)
        for terms in (products, products.sum(axis=1))
    )
    return each, pooled


def _trust(p_value: float) -> float:
    return float(np.interp(np.log(p_value + _TINY), np.log([_CERTAIN, _DOUBTFUL]), [1, 0]))


def _lagged(values: Array, lags: tuple[int, ...]) -> Array:
    summed = np.zeros(values.shape)
    for lag in lags:
        summed[lag:] += values[:-lag]
    return summed


def _unit(z: Array) -> Array:
    scaled: Array = z / np.sqrt((z**2).sum(axis=0) + _TINY)
    return scaled

"""Other packages' forecasts. Each gives a matrix for every row from `first` on, made before it."""

import warnings

import numpy as np
import pandas as pd

WARM_UP = 2000
PAIRS = [(5, 10), (10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]


def cvxcovariance(returns, first):
    """CM-IEWMA, with its authors' settings."""
    from cvx.covariance.combination import from_sigmas
    from cvx.covariance.ewma import iterated_ewma

    # A series whose first return is zero keeps a variance of zero there, so it starts past those.
    skipped = first - WARM_UP + (returns.iloc[first - WARM_UP :] != 0).all(axis=1).argmax()
    returns, first = returns.iloc[skipped:], first - skipped
    n, days = returns.shape[1], returns.index[first - 1 : -1]
    pairs, experts = PAIRS[:-1] if n <= 10 else PAIRS[1:], {}
    for pair in pairs:
        found = iterated_ewma(
            returns, *pair, min_periods_vola=n, min_periods_cov=3 * n, clip_at=4.2
        )
        boost = 1 + 0.05 * np.eye(n) * (pair == pairs[0])
        experts[str(pair)] = {
            r.time: r.covariance * boost for r in found if r.time >= returns.index[first - 15]
        }
    with warnings.catch_warnings(action="ignore"):
        solved = {r.time: r.covariance for r in from_sigmas(experts, returns).solve(window=10) if r}
    # A day on which its solver fails keeps the forecast before.
    latest = pd.Series(list(solved), list(solved)).reindex(days, method="ffill")
    return (solved[day].to_numpy() for day in latest)


def skfolio(returns, first, **half_lives):
    from skfolio.moments import RegimeAdjustedEWCovariance

    y = returns.to_numpy()
    estimator = RegimeAdjustedEWCovariance(**half_lives).partial_fit(y[: first - 1])
    return (estimator.partial_fit(y[t - 1 : t]).covariance_ for t in range(first, len(y)))


def squeeze_kernel(returns, first):
    from squeeze_kernel import SqueezeKernel

    estimator = SqueezeKernel()
    for t, row in enumerate(returns.to_numpy()[:-1], 1):
        estimator.update(row)
        if t >= first:
            yield estimator.covariance()


def nonlinear_shrinkage(returns, first, half_life=21, window=1000, every=5):
    """EWMA volatilities, and Ledoit and Wolf's shrinkage of the standardised returns."""
    from nonlinshrink import shrink_cov

    volatility = np.sqrt((returns**2).ewm(halflife=half_life, min_periods=10).mean()).shift()
    z = (returns / volatility).clip(-4.2, 4.2).fillna(0).to_numpy()
    for t in range(first, len(z)):
        if (t - first) % every == 0:
            rows = min(window, t - 10)
            # Its formula fails with about as many rows as series, so there it gets fewer.
            rows = int(0.85 * z.shape[1]) if 0.85 < rows / z.shape[1] < 1.15 else rows
            shrunk = shrink_cov(z[t - rows : t], k=0)
        scale = volatility.iloc[t].to_numpy() / np.sqrt(np.diag(shrunk))
        yield shrunk * np.outer(scale, scale)

"""Made-up markets with reports and meetings."""

import numpy as np
import pandas as pd

# The last sessions of these weekdays lie in the future: they have events, and no returns yet.
FUTURE = 130


def sessions(rows):
    return pd.bdate_range(end="2024-12-31", periods=rows + FUTURE, name="date", unit="ns")


def quiet(rows=1000, n=12, seed=0):
    """Return returns of one factor plus specific returns, each with a volatility of 1%."""
    random = np.random.default_rng(seed)
    y = 0.01 * (random.normal(size=(rows, 1)) + random.normal(size=(rows, n)))
    return pd.DataFrame(y, sessions(rows)[:rows], [f"S{j:02}" for j in range(n)])


def reporting(rows=1000, n=12, seed=0, every=65, adds=10.0):
    """Return `quiet` returns, and a calendar of reports that add `adds` specific variances.

    Odd series report after the close, so they jump on the next session.
    """
    returns, dates, random = quiet(rows, n, seed), sessions(rows), np.random.default_rng(seed + 1)
    jumps, events = np.zeros((len(dates) + 1, n)), []
    for j, (name, size) in enumerate(zip(returns, np.broadcast_to(adds, n), strict=True)):
        at = np.arange((FUTURE + rows + 5 * j + 2) % 65, len(dates), every)
        jumps[at + j % 2, j] = 0.01 * np.sqrt(size) * random.normal(size=len(at))
        events += [(day, name, "after-close" if j % 2 else "before-open") for day in dates[at]]
    return returns + jumps[:rows], pd.DataFrame(events, columns=["date", "series", "timing"])


def meeting(loadings, rows=1500, seed=0, every=20, delay=0):
    """Return `quiet` returns, and a calendar of meetings that move them along `loadings`."""
    returns, dates = quiet(rows, len(loadings), seed), sessions(rows)
    at, moves = np.arange((rows + 4) % every, len(dates), every), np.zeros((len(dates) + 1, 1))
    moves[at + delay, 0] = np.random.default_rng(seed + 1).normal(size=len(at))
    return returns + moves[:rows] * loadings, pd.DataFrame({"date": dates[at], "kind": "fomc"})

"""What events gain, walk-forward and one day ahead, and what they cost in a fit.

Name the panels to run: by default all but us422, which takes longest.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import covcast as cc
from benchmarks.common import DATA, read, table, timed

# The calendar, the first scored year, and the sessions between refits.
PANELS = {
    "us30": ("us_earnings", "2015", 250),
    "etf36": ("fomc", "2015", 250),
    "yields9": ("fomc", "2015", 250),
    "us422": ("us_earnings", "2020", 63),
}


def returns_of(name):
    path = DATA / f"panels/{name}.parquet"
    return pd.read_parquet(path) if path.exists() else read(f"panels/{name}")


def calendar_of(name):
    return pd.read_csv(DATA / f"panels/{PANELS[name][0]}.csv", parse_dates=["date"])


def event_bias(run, returns, calendar):
    """Return the root mean square of return over forecast volatility, on the events' sessions."""
    ratios = (returns.loc[run.volatilities.index] / run.volatilities) ** 2
    dates = ratios.index
    events = calendar[calendar.date.between(dates[0], dates[-2])]
    if "series" not in events:
        return np.sqrt(ratios.loc[dates.intersection(events.date)].mean(axis=None))
    events = events[events.series.isin(ratios.columns)]
    rows = dates.searchsorted(
        events.date + pd.to_timedelta(1 * (events.timing == "after-close"), "D")
    )
    return np.sqrt(ratios.to_numpy()[rows, ratios.columns.get_indexer(events.series)].mean())


def accuracy(name):
    returns, calendar, default = returns_of(name), calendar_of(name), cc.Spec.of("default")
    cases = {"neither": (replace(default, rhythm=False), None)}
    if "series" in calendar:
        cases["rhythm"] = (default, None)
    cases["calendar"] = (default, calendar)
    if name == "us30":
        cases["calendar without timing"] = (default, calendar.drop(columns="timing"))
    for case, (spec, events) in cases.items():
        model, vix = cc.RiskModel(spec), read("panels/vix")
        run = cc.walk_forward(model, returns, vix, *PANELS[name][1:], events=events, n_jobs=1)
        figures = (run.score, run.student_score, event_bias(run, returns, calendar), run.turnover)
        yield [name, case, *(f"{figure:.3f}" for figure in figures)]


def cost(name):
    returns, vix = returns_of(name), read("panels/vix")
    plain, with_events = (
        timed(lambda events=events: cc.RiskModel().fit(returns, vix, events=events), 2)[1]
        for events in (None, calendar_of(name))
    )
    return [name, f"{plain:.1f}", f"{with_events / plain:.2f}"]


if __name__ == "__main__":
    names = sys.argv[1:] or list(PANELS)[:-1]
    rows = (row for name in names for row in accuracy(name))
    table(["Panel", "Events", "Gaussian", "Student", "Event-day bias", "Turnover"], rows)
    table(["Panel", "Seconds to fit", "With the calendar, over that"], map(cost, names))

"""The stress tests that every report runs: a few shocks chosen for the book, and past crises."""

import datetime as dt
import math
from contextlib import suppress

import covcast as cc
from covcast_service.definitions.portfolios import StressTest
from covcast_service.errors import ConflictError, NotFoundError
from covcast_service.queries.market import Factors, Market

# Each runs from the first return of a fall in US shares to the close at its low.
CRISES = {
    "Lehman's failure": ("2008-09-15", "2008-11-20"),
    "US downgrade": ("2011-07-25", "2011-08-08"),
    "Yuan devaluation": ("2015-08-18", "2015-08-25"),
    "Late 2018": ("2018-10-04", "2018-12-24"),
    "Covid crash": ("2020-02-20", "2020-03-23"),
    "Rates rise": ("2022-01-04", "2022-06-16"),
    "Tariffs": ("2025-04-03", "2025-04-08"),
}
# A shock is a move against the book of this many standard deviations of a month.
_DEVIATIONS, _MONTH, _FACTORS_SHOCKED, _LARGEST_SHOCK = 3, 21, 3, 0.9
_STRESSED_VIX = 40


def choose(
    market: Market, portfolio: cc.Portfolio, factors: Factors | None
) -> dict[str, StressTest]:
    """Shock the factors and the position that bring most risk; then replay what the data covers."""
    shocks = {}
    if factors is not None:
        split = portfolio.by_factor(factors.estimate)
        for name in split.contributions[factors.estimate.names].nlargest(_FACTORS_SHOCKED).index:
            shocks[name] = _against(split.exposures[name], split.volatilities[name])
    top = str(portfolio.contributions().idxmax())
    shocks[top] = _against(portfolio.weights[top], portfolio.volatilities()[top])
    tests = {_words({name: move}): StressTest(shocks={name: move}) for name, move in shocks.items()}
    # A backfill or a pruned version cannot run a scenario.
    with suppress(ConflictError, NotFoundError):
        for name, level in market.sources().items():
            if name.upper() == "VIX" and level > 0:
                high = float(max(_STRESSED_VIX, round(1.5 * level)))
                title = f"{_words({top: shocks[top]})}, with {name} at {high:g}"
                tests[title] = StressTest(shocks={top: shocks[top]}, features={name: high})
    weights = portfolio.asset_weights
    returns = market.returns().loc[: market.forecast.as_of].reindex(columns=weights.index)
    months = (returns.fillna(0.0) @ weights).rolling(_MONTH).sum().to_numpy()[_MONTH - 1 :]
    if len(months):
        first, last = returns.index[int(months.argmin()) :][[0, _MONTH - 1]]
        tests[f"Worst {_MONTH} sessions"] = StressTest(start=first.date(), end=last.date())
    for name, period in CRISES.items():
        start, end = map(dt.date.fromisoformat, period)
        tests[name] = StressTest(start=start, end=end)
    return tests


def describe(test: StressTest, outcome: cc.Stress) -> str:
    scenario = "".join(f", with {name} at {value:g}" for name, value in test.features.items())
    if outcome.path is not None:
        first, last = outcome.path.index[[0, -1]]
        return f"Replay of {first.date()} to {last.date()}{scenario}"
    return f"Shock: {_words(test.shocks or {})}{scenario}"


def _against(exposure: float, daily_volatility: float) -> float:
    size = float(f"{_DEVIATIONS * daily_volatility * _MONTH**0.5:.2g}")
    size = min(round(size, 2) if size >= 0.02 else size, _LARGEST_SHOCK)
    return -math.copysign(size, exposure)


def _words(shocks: dict[str, float]) -> str:
    return ", ".join(f"{name[:100]} {100 * move:+.3g}%" for name, move in shocks.items())

"""How every asset moves when some assets or factors are shocked, or as in a past period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array, Mask
from covcast._numerics.checks import listing
from covcast._panel.tables import as_date, dated
from covcast.errors import DataError
from covcast.forecast import Forecast
from covcast.portfolio.conditional import conditional_mean
from covcast.portfolio.factors import NamedFactors

# A series that lacks no more sessions in a row than this was closed, and its next return has the
# move. In a longer gap its returns are unknown.
_LONGEST_CLOSURE = 10
_DATES_MAY_DIFFER = pd.Timedelta(days=7)


@dataclass(frozen=True, eq=False)
class Moves:
    """`steps` is (steps, assets): the one move of a shock, or each day's return of a period.

    `implied` counts each asset's implied days, and `distance` is a shock's size in standard
    deviations over the forecast's horizon.
    """

    steps: Array
    factors: "pd.Series[float] | None" = None
    distance: float | None = None
    dates: pd.DatetimeIndex | None = None
    implied: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def shocked(forecast: Forecast, shocks: Mapping[str, float], factors: NamedFactors | None) -> Moves:
    """Move everything by its conditional mean. A name that is both counts as the asset."""
    place = {name: j for j, name in enumerate(forecast.assets)}
    known = np.array([place[name] for name in shocks if name in place], dtype=np.intp)
    values = np.array([move for name, move in shocks.items() if name in place])
    if factors is None or len(known) == len(shocks):
        form = forecast._form
        squared = float((form.take(known).whiten(values[None]) ** 2).sum())
        steps = conditional_mean(form, known, values[None])
        return Moves(steps, distance=(squared / forecast.horizon) ** 0.5)

    # Each shocked series is g f + h e, where g is a row of exposures and h picks an asset or none.
    named = [name for name in shocks if name not in place]
    exposures, covariance = factors.exposures.to_numpy(), factors.covariance(forecast).to_numpy()
    chosen = np.eye(len(covariance))[[factors.names.index(name) for name in named]]
    g = np.vstack([exposures[known], chosen])
    h = np.zeros((len(g), len(place)))
    h[np.arange(len(known)), known] = 1.0
    with_specific = factors._specific_times(forecast, h)
    values = np.r_[values, [shocks[name] for name in named]]
    pull = np.linalg.lstsq(g @ covariance @ g.T + with_specific @ h.T, values, rcond=1e-12)[0]
    factor_moves = pd.Series(pull @ g @ covariance, factors.names)
    factor_moves[named] = values[len(known) :]
    moves = exposures @ factor_moves.to_numpy() + pull @ with_specific
    moves[known] = values[: len(known)]
    return Moves(moves[None], factor_moves, (abs(pull @ values) / forecast.horizon) ** 0.5)


def replayed(
    forecast: Forecast,
    returns: pd.DataFrame,
    start: object,
    end: object,
    factors: NamedFactors | None,
) -> Moves:
    """Return the daily returns from `start` to `end`, implying those that do not exist.

    An absent series moves by its conditional mean, given that day's other returns. Before any
    series existed, all move by their exposures to the factors.
    """
    first, last = as_date("start", start), as_date("end", end)
    if first > last:
        raise DataError(f"The period starts on {first.date()}, after its end on {last.date()}.")
    if last > forecast.as_of:
        raise DataError(
            f"The period ends on {last.date()}, after the forecast's date, {forecast.as_of.date()}."
        )
    table = dated("returns", returns).loc[: forecast.as_of].reindex(columns=forecast.assets)
    table = table.dropna(how="all")
    if table.empty:
        raise DataError(f"The returns have no values of {listing(forecast.assets)}.")
    if factors is not None:
        days = factors._returns.index
        table = table.reindex(days[(days >= first) & (days < table.index[0])].union(table.index))
    dates = pd.DatetimeIndex(table.index)
    inside = (dates >= first) & (dates <= last)
    if not inside.any() or max(dates[0] - first, last - dates[-1]) > _DATES_MAY_DIFFER:
        advice = " Factors with a longer history can imply earlier ones." * (first < dates[0])
        raise DataError(
            f"The returns do not cover {first.date()} to {last.date()}: they run from "
            f"{dates[0].date()} to {dates[-1].date()}.{advice}"
        )
    seen = table.notna().to_numpy()
    absent, steps = _absent(seen)[inside], table[inside].fillna(0.0).to_numpy(copy=True)
    patterns, pattern_of = np.unique(absent, axis=0, return_inverse=True)
    for i, pattern in enumerate(patterns):
        rows, known = pattern_of.ravel() == i, np.flatnonzero(~pattern)
        if factors is not None and pattern.all():
            steps[rows] = factors._returns.loc[dates[inside][rows]] @ factors.exposures.T
        elif pattern.any():
            steps[rows] = conditional_mean(forecast._form, known, steps[rows][:, known])
    implied = {s: int(n) for s, n in zip(forecast.assets, absent.sum(axis=0), strict=True) if n}
    warnings = []
    if (closed := (~seen[inside] & ~absent).any(axis=0)).any():
        warnings.append(
            f"Some days of the period have no return of {listing(table.columns[closed], 10)}, "
            "and count as days without trading."
        )
    return Moves(steps, dates=dates[inside], implied=implied, warnings=warnings)


def _absent(seen: Mask) -> Mask:
    """Mark the days before each series' first return, after its last, and in its long gaps."""
    rows = np.arange(len(seen), dtype=float)[:, None]
    before = np.maximum.accumulate(np.where(seen, rows, -np.inf))
    after = np.minimum.accumulate(np.where(seen, rows, np.inf)[::-1])[::-1]
    absent: Mask = after - before - 1 > _LONGEST_CLOSURE
    return absent

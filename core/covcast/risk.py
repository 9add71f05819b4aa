"""Portfolio risk from a forecast."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array
from covcast.errors import DataError, SpecError
from covcast.forecast import Forecast, Scale

Weights: TypeAlias = "Mapping[str, float] | pd.Series[float]"
# Filtered historical simulation uses the residuals of at most this many days.
SIMULATED_DAYS = 1000
_LARGEST_WEIGHT = 1e100


@dataclass(frozen=True)
class TailRisk:
    """Losses over the whole horizon, positive, in the units of the weights."""

    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True, eq=False)
class PortfolioRisk:
    """`volatility`, its `contributions` and `tracking_error` are on the scale that was asked for.

    `tracking_error` and `beta` need a benchmark, and `historical` needs shocks.
    """

    volatility: float
    contributions: "pd.Series[float]"
    tracking_error: float | None
    beta: float | None
    level: float
    gaussian: TailRisk
    historical: TailRisk | None
    warnings: list[str]


def portfolio_risk(
    forecast: Forecast,
    weights: Weights,
    benchmark: "Weights | None" = None,
    *,
    level: float = 0.99,
    scale: Scale = "daily",
    shocks: pd.DataFrame | None = None,
) -> PortfolioRisk:
    """Return the risk of a portfolio whose weights are matched to the assets by name.

    Assets that are not named have weight zero. `shocks`, from `Filtered.shocks` for the forecast's
    horizon, adds VaR and expected shortfall by filtered historical simulation.
    """
    check_level(level)
    names, w = _aligned(forecast, "weights", weights)
    form, root = forecast._form, np.sqrt(forecast.periods(scale))
    pull = form.times(w)
    daily = float(np.sqrt(np.abs(pull @ w)))
    shares = (w * pull * (root / daily if daily else 0.0))[forecast._places(names)]

    tracking_error = beta = None
    if benchmark is not None:
        b = _aligned(forecast, "benchmark", benchmark)[1]
        if not (variance := float(form.times(b) @ b)) > 0:
            raise DataError("The benchmark has no risk, so there is no beta against it.")
        tracking_error = float(root * np.sqrt(np.abs(form.times(w - b) @ (w - b))))
        beta = float(pull @ b / variance)

    gain = 0.0 if forecast._mean is None else forecast.horizon * float(forecast._mean @ w)
    spread, z = daily * forecast.horizon**0.5, NormalDist().inv_cdf(level)
    gaussian = TailRisk(spread * z - gain, spread * NormalDist().pdf(z) / (1 - level) - gain)
    historical, warnings = None, []
    if shocks is not None:
        if absent := [name for name in names if name not in shocks.columns]:
            raise DataError(f"The shocks lack {absent[0]}; take them from the same filtered model.")
        historical = tail_risk(-shocks[names].to_numpy() @ w[forecast._places(names)], level)
        if (periods := len(shocks) // forecast.horizon) * min(level, 1 - level) < 1:
            warnings.append(
                f"The simulation has {periods} separate periods of {forecast.horizon} sessions, "
                f"too few for the level {level:g}: its VaR may be well off."
            )
    return PortfolioRisk(
        float(daily * root),
        pd.Series(shares, names),
        tracking_error,
        beta,
        float(level),
        gaussian,
        historical,
        warnings,
    )


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise SpecError(f"level must lie between 0 and 1, such as 0.99, not {level!r}.")


def tail_risk(losses: Array, level: float) -> TailRisk:
    # With this rule, a new loss exceeds the quantile with probability 1 - level.
    value = float(np.quantile(losses, level, method="weibull"))
    return TailRisk(value, float(losses[losses >= value].mean()))


def fill_residuals(residuals: Array) -> Array:
    """Fill each series' gaps with its own other residuals, or failing those, with all series'."""
    filled, missing = residuals.copy(), np.isnan(residuals)
    for j in np.flatnonzero(missing.any(axis=0)):
        known = residuals[~missing] if missing[:, j].all() else residuals[~missing[:, j], j]
        filled[missing[:, j], j] = np.resize(known[::-1], missing[:, j].sum())
    return filled


def _aligned(forecast: Forecast, what: str, weights: Weights) -> tuple[list[str], Array]:
    if not isinstance(weights, Mapping | pd.Series):
        raise DataError(f"{what} must map asset names to numbers; positions are never matched.")
    names, aligned = [str(name) for name, _ in weights.items()], np.zeros(len(forecast.assets))
    for place, (name, value) in zip(forecast._places(names), weights.items(), strict=True):
        if isinstance(value, bool) or not (
            isinstance(value, Real) and abs(value) < _LARGEST_WEIGHT
        ):
            raise DataError(f"{name} must have a finite number in {what}, not {value!r}.")
        aligned[place] = value
    return names, aligned

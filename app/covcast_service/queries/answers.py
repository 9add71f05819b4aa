"""Forecasts as callers get them, over HTTP and from the command line."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

import covcast as cc
from covcast_service.errors import ConflictError
from covcast_service.queries.lookup import Published
from covcast_service.store.publications import Origin

Part = Literal["covariance", "volatilities", "correlations"]
PARTS: tuple[Part, ...] = get_args(Part)
Matrix = list[list[float]]
MOST_IN_A_MATRIX = 3000


def _optional(description: str) -> Any:
    return Field(None, description=description, exclude_if=lambda value: value is None)


class Labels(BaseModel):
    """What a forecast covers, and where it came from."""

    model: str
    version: int | None = Field(description="Null for a backfill.")
    origin: Origin = Field(description="A candidate's version did not go live.")
    published_at: dt.datetime
    revisions: dict[str, int] = Field(description="Of each dataset that it was made from.")
    as_of: dt.date = Field(description="Nothing dated later is used.")
    target_start: dt.date
    target_end: dt.date
    horizon: int
    scale: cc.Scale
    periods_per_year: int
    returns_through: dt.date
    features_through: dt.date | None
    stale_sessions: int = Field(description="How many sessions have ended since `as_of`.")
    excluded: dict[str, str] = Field(description="The reason for each series left out.")
    warnings: list[str]


class ForecastAnswer(Labels):
    """Every list is in the order of `assets`. Returns are decimal."""

    assets: list[str]
    covariance: Matrix | None = _optional("On `scale`.")
    volatilities: list[float] | None = _optional("Standard deviations, on `scale`.")
    correlations: Matrix | None = _optional("The same on every scale.")
    mean: list[float] | None = _optional("On `scale`, if the model has a mean.")


class FactorAnswer(Labels):
    """The covariance is exposures factor_covariance exposures' + diag(specific_variances)."""

    assets: list[str]
    factors: list[str]
    exposures: Matrix
    factor_covariance: Matrix
    specific_variances: list[float]


class FeatureMove(BaseModel):
    baseline: float | None
    scenario: float | None


class ScenarioAnswer(ForecastAnswer):
    baseline: ForecastAnswer
    features: dict[str, FeatureMove] = Field(description="Each feature that the scenario moves.")
    note: str = (
        "Only the last session's value is replaced. A trailing mean over w sessions moves by 1 / w "
        "of the change, and a surprise by nearly all of it. Past returns stay as they were."
    )


def labels(published: Published, scale: cc.Scale, notes: Collection[str] = ()) -> dict[str, Any]:
    publication, forecast, stale = (
        published.publication,
        published.forecast,
        published.stale_sessions,
    )
    warnings = [*forecast.warnings, *notes]
    if stale:
        ended = "1 session has" if stale == 1 else f"{stale} sessions have"
        warnings.insert(0, f"This forecast is stale: {ended} ended since {publication.as_of}.")
    if publication.origin == "backfill":
        warnings.append(
            "This is a backfill: made later by walk-forward, and not served at the time."
        )
    if publication.origin == "candidate":
        warnings.append(f"Version {publication.version} did not go live with this forecast.")
    return {
        "model": publication.model,
        "version": publication.version,
        "origin": publication.origin,
        "published_at": publication.published_at,
        "revisions": publication.provenance.revisions,
        "as_of": publication.as_of,
        "target_start": forecast.target_start.date(),
        "target_end": forecast.target_end.date(),
        "horizon": forecast.horizon,
        "scale": scale,
        "periods_per_year": forecast.periods_per_year,
        "returns_through": forecast.returns_through.date(),
        "features_through": forecast.features_through and forecast.features_through.date(),
        "stale_sessions": stale,
        "excluded": dict(forecast.excluded),
        "warnings": warnings,
    }


def arrays(forecast: cc.Forecast, scale: cc.Scale, parts: Collection[Part]) -> dict[str, Any]:
    """Return the parts as NumPy arrays, and the mean if there is one."""
    if set(parts) != {"volatilities"} and len(forecast.assets) > MOST_IN_A_MATRIX:
        raise ConflictError(
            f"A matrix is served for at most {MOST_IN_A_MATRIX:,} assets, and there are "
            f"{len(forecast.assets):,}. Name some with `assets`, or ask for the factors."
        )
    periods = forecast.periods(scale)
    makers: dict[Part, Callable[[], Any]] = {
        "covariance": lambda: forecast.covariance.to_numpy() * periods,
        "volatilities": lambda: forecast.volatility.to_numpy() * np.sqrt(periods),
        "correlations": lambda: forecast.correlation.to_numpy(),
    }
    mean = {} if forecast.mean is None else {"mean": forecast.mean.to_numpy() * periods}
    return {part: makers[part]() for part in parts} | mean


def forecast_answer(
    published: Published, scale: cc.Scale, parts: Collection[Part] = PARTS
) -> ForecastAnswer:
    values = {k: v.tolist() for k, v in arrays(published.forecast, scale, parts).items()}
    # Checking millions of floats that are known to be floats would take longer than sending them.
    return ForecastAnswer.model_construct(
        **labels(published, scale), assets=published.forecast.assets, **values
    )


def factor_answer(published: Published, scale: cc.Scale) -> FactorAnswer:
    forecast, periods = published.forecast, published.forecast.periods(scale)
    if (factors := forecast.factors) is None:
        raise ConflictError(
            f"{published.publication.model} is not a factor model; the preset `factor` makes one."
        )
    return FactorAnswer(
        **labels(published, scale),
        assets=forecast.assets,
        factors=list(factors.covariance.columns),
        exposures=factors.exposures.to_numpy().tolist(),
        factor_covariance=(factors.covariance.to_numpy() * periods).tolist(),
        specific_variances=(factors.specific_variance * periods).tolist(),
    )


def scenario_answer(
    published: Published,
    filtered: cc.Filtered,
    features: Mapping[str, float],
    scale: cc.Scale,
) -> ScenarioAnswer:
    base = published.forecast
    forecast = filtered.scenario(features, base.horizon).select(base.assets)
    changed = forecast_answer(
        Published(published.publication, forecast, published.stale_sessions), scale
    )
    changed.warnings = list(
        dict.fromkeys([*labels(published, scale)["warnings"], *changed.warnings])
    )
    values = pd.DataFrame(
        {"baseline": filtered.feature_values(), "scenario": filtered.feature_values(features)}
    )
    moved = values[values["scenario"].notna() & (values["scenario"] != values["baseline"])]
    moves = {
        str(name): FeatureMove(baseline=None if np.isnan(before) else before, scenario=after)
        for name, before, after in moved.itertuples()
    }
    return ScenarioAnswer.model_construct(
        **dict(changed), baseline=forecast_answer(published, scale), features=moves
    )


def sweep_figures(
    filtered: cc.Filtered, forecast: cc.Forecast, feature: str | None, scale: cc.Scale
) -> dict[str, Any]:
    """Sweep a feature, by default the first column in use, over the forecast's assets."""
    if (feature := feature or next(iter(filtered.sources), None)) is None:
        raise cc.DataError("The model uses no column of features, such as VIX.")
    swept = filtered.sweep(feature, forecast.horizon)
    current = filtered.sources.get(feature, filtered.feature_values().get(feature, np.nan))
    volatilities = swept.volatility[forecast.assets].to_numpy() * forecast.periods(scale) ** 0.5
    return {
        "feature": feature,
        "current": None if np.isnan(current) else current,
        "values": swept.values,
        "assets": forecast.assets,
        "volatilities": volatilities.tolist(),
    }

"""Routes that compute from a forecast, and store nothing."""

from typing import Annotated, TypeVar

from fastapi import APIRouter, Query, Response
from pydantic import Field, StrictFloat

import covcast as cc
from covcast_service.api.context import AssetChoice, Choice, Shared, as_json
from covcast_service.definitions import Definition
from covcast_service.queries import answers, calibration
from covcast_service.queries.answers import Labels, PortfoliosAnswer, RiskAnswer, ScenarioAnswer
from covcast_service.queries.calibration import Calibration
from covcast_service.queries.replay import identity, simulated_shocks
from covcast_service.store import datasets, models, publications

router = APIRouter(prefix="/v1/models/{name}", tags=["analysis"])
Values = dict[str, StrictFloat]
C = TypeVar("C", bound=Choice)
_MOST_PORTFOLIOS = 1000


class _Body(Definition):
    horizon: int | None = Field(None, description="Here or in the query.")
    scale: cc.Scale | None = Field(None, description="Here or in the query.")

    def over(self, choice: C) -> C:
        given = self.model_dump(include={"horizon", "scale"}, exclude_none=True)
        for key, value in given.items():
            if key in choice.model_fields_set and getattr(choice, key) not in (
                value,
                None,
                "daily",
            ):
                raise cc.SpecError(f"The body and the query disagree on {key}.")
        return choice.model_copy(update=given)


class RiskRequest(_Body):
    """Give `weights`, or several named `portfolios`. An asset that is not named has weight 0."""

    weights: Values | None = None
    portfolios: dict[str, Values] | None = Field(None, min_length=1, max_length=_MOST_PORTFOLIOS)
    benchmark: Values | None = None
    level: float = Field(0.99, gt=0, lt=1)


class ScenarioRequest(_Body):
    features: Values = Field(min_length=1, description="The last session's values.")


class SweepChoice(AssetChoice):
    feature: str | None = Field(None, description="By default, the first column that is used.")


class SweepAnswer(Labels):
    """`volatilities` has a row for each of `values`. `current` is the feature's latest value."""

    feature: str
    current: float | None
    values: list[float]
    assets: list[str]
    volatilities: list[list[float]]


class CalibrationChoice(Definition):
    horizon: int | None = None
    days: int = Field(500, ge=1, le=2500, description="How many of the latest forecasts to judge.")


@router.post("/risk", response_model=RiskAnswer | PortfoliosAnswer)
def risk(
    name: str, body: RiskRequest, query: Annotated[Choice, Query()], state: Shared
) -> Response:
    """Volatility, contributions, tracking error, beta, VaR and expected shortfall."""
    if (body.weights is None) == (body.portfolios is None):
        raise cc.SpecError("Give either weights or portfolios.")
    choice = body.over(query)
    published = state.find(name, choice)
    shocks, notes = simulated_shocks(lambda: state.replay(published), published.forecast.horizon)
    figures = {}
    for label, weights in (body.portfolios or {"": body.weights or {}}).items():
        try:
            found = cc.portfolio_risk(
                published.forecast,
                weights,
                body.benchmark,
                level=body.level,
                scale=choice.scale,
                shocks=shocks,
            )
        except cc.DataError as error:
            raise cc.DataError(f"Portfolio {label}: {error}" if label else str(error)) from None
        # A lone surrogate is valid in JSON, and cannot be written as UTF-8.
        figures[label.encode(errors="replace").decode()] = answers.risk_figures(found)
    labels = answers.labels(published, choice.scale, [*notes, *found.warnings])
    if body.portfolios is None:
        return as_json(RiskAnswer(**labels, **figures[""]))
    return as_json(PortfoliosAnswer.model_validate(labels | {"portfolios": figures}))


@router.post("/scenario", response_model=ScenarioAnswer)
def scenario(
    name: str, body: ScenarioRequest, query: Annotated[AssetChoice, Query()], state: Shared
) -> Response:
    """The forecast had the features closed at these values, beside the real one."""
    choice = body.over(query)
    published = state.find(name, choice)
    filtered = state.replay(published).filtered
    return as_json(answers.scenario_answer(published, filtered, body.features, choice.scale))


@router.get("/sweep")
def sweep(name: str, choice: Annotated[SweepChoice, Query()], state: Shared) -> SweepAnswer:
    """The volatilities as one feature runs through its training range."""
    published = state.find(name, choice)
    filtered = state.replay(published).filtered
    figures = answers.sweep_figures(filtered, published.forecast, choice.feature, choice.scale)
    return SweepAnswer(**answers.labels(published, choice.scale), **figures)


@router.get("/calibration")
def calibrate(
    name: str, choice: Annotated[CalibrationChoice, Query()], state: Shared
) -> Calibration:
    """How the published forecasts fared against what then happened."""
    published = state.find(name, Choice(horizon=choice.horizon))
    with state.service.database.reading() as tx:
        returns = datasets.get(tx, models.get(tx, name).definition.returns)
        count = len(publications.dates(tx, name, None, None))
    key = (identity(published.publication), returns, count, choice)
    return state.calibrations.get(
        key, lambda: calibration.calibrate(state.service, name, choice.horizon, choice.days)
    )

"""The route for a portfolio's risk."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

import covcast as cc
from covcast_service.api.context import Choice, ChoiceBody, Shared, Values, as_json
from covcast_service.queries import answers
from covcast_service.queries.replay import simulated_shocks
from covcast_service.queries.risk import PortfoliosAnswer, RiskAnswer, risk_figures

router = APIRouter(prefix="/v1/models/{name}", tags=["analysis"])
_MOST_PORTFOLIOS = 1000


class RiskRequest(ChoiceBody):
    """Give `weights`, or several named `portfolios`. An asset that is not named has weight 0."""

    weights: Values | None = None
    portfolios: dict[str, Values] | None = Field(None, min_length=1, max_length=_MOST_PORTFOLIOS)
    benchmark: Values | None = None
    level: float = Field(0.99, gt=0, lt=1)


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
        figures[label.encode(errors="replace").decode()] = risk_figures(found)
    labels = answers.labels(published, choice.scale, [*notes, *found.warnings])
    if body.portfolios is None:
        return as_json(RiskAnswer(**labels, **figures[""]))
    return as_json(PortfoliosAnswer.model_validate(labels | {"portfolios": figures}))

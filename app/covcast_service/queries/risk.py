"""A portfolio's risk as callers get it, over HTTP and from the command line."""

from typing import Any

from pydantic import BaseModel, Field

import covcast as cc
from covcast_service.queries.answers import Labels


class Risk(BaseModel):
    """VaR and expected shortfall are losses over the whole horizon. The rest is on `scale`."""

    volatility: float
    contributions: dict[str, float] = Field(description="They sum to the volatility.")
    tracking_error: float | None
    beta: float | None
    level: float
    gaussian: cc.TailRisk
    historical: cc.TailRisk | None = Field(description="By filtered historical simulation.")


class RiskAnswer(Risk, Labels):
    pass


class PortfoliosAnswer(Labels):
    portfolios: dict[str, Risk]


def risk_figures(risk: cc.PortfolioRisk) -> dict[str, Any]:
    figures = {name: getattr(risk, name) for name in Risk.model_fields}
    return figures | {"contributions": risk.contributions.to_dict()}

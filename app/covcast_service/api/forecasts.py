"""Routes that serve published forecasts."""

import datetime as dt
import io
import json
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field, TypeAdapter

from covcast import Scale, SpecError
from covcast_service.api.context import AssetChoice, Date, Shared, State, as_json, names_in
from covcast_service.api.front import PREFIX, REUSABLE
from covcast_service.api.negotiation import choose
from covcast_service.csv_text import to_csv
from covcast_service.definitions import Definition
from covcast_service.queries import answers, lookup
from covcast_service.queries.answers import PARTS, FactorAnswer, ForecastAnswer, Part
from covcast_service.queries.lookup import Published
from covcast_service.store import publications

router = APIRouter(prefix="/v1/models/{name}", tags=["forecasts"])
Format = Literal["json", "csv", "npz"]
_MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "npz": "application/x-npz",
}
_HEADERS = (
    "version",
    "origin",
    "as_of",
    "target_start",
    "target_end",
    "horizon",
    "scale",
    "stale_sessions",
)
_DOCUMENTED: dict[str, Any] = {
    "response_model": ForecastAnswer,
    "responses": {200: {"content": {"text/csv": {}, "application/x-npz": {}}}},
}
_NUMBERS_IN_A_PAGE = 1_000_000


class FormatChoice(AssetChoice):
    format: Format | None = Field(None, description="By default, from the Accept header.")


class HistoryChoice(Definition):
    start: Date | None = Field(None, description="The first `as_of`.")
    end: Date | None = Field(None, description="The last `as_of`.")
    horizon: int | None = None
    scale: Scale = "daily"
    assets: list[str] = Field([], description="Each date has those of them that it forecast.")
    parts: list[Part] = Field(["covariance", "volatilities"], description="Repeat for several.")
    limit: int = Field(250, ge=1, le=1000, description="Large matrices make shorter pages.")


class History(BaseModel):
    forecasts: list[ForecastAnswer]
    next: str | None = Field(description="The path and query of the next page.")
    next_start: dt.date | None = Field(description="The `start` of the next page.")


Chosen = Annotated[FormatChoice, Query()]


@router.get("/covariance", **_DOCUMENTED)
def covariance(name: str, choice: Chosen, request: Request, state: Shared) -> Response:
    return _serve(state, request, name, choice, ("covariance",))


@router.get("/volatilities", **_DOCUMENTED)
def volatilities(name: str, choice: Chosen, request: Request, state: Shared) -> Response:
    return _serve(state, request, name, choice, ("volatilities",))


@router.get("/correlations", **_DOCUMENTED)
def correlations(name: str, choice: Chosen, request: Request, state: Shared) -> Response:
    return _serve(state, request, name, choice, ("correlations",))


@router.get("/forecast", **_DOCUMENTED)
def forecast(name: str, choice: Chosen, request: Request, state: Shared) -> Response:
    """All three. As CSV: a column of volatilities, and then the correlation matrix."""
    return _serve(state, request, name, choice, PARTS)


@router.get("/factors", response_model=FactorAnswer)
def factors(
    name: str, choice: Annotated[AssetChoice, Query()], request: Request, state: Shared
) -> Response:
    """A factor model's covariance as low rank plus diagonal."""
    request.scope[REUSABLE] = state.live(name, choice) is not None
    return as_json(answers.factor_answer(state.find(name, choice), choice.scale))


@router.get("/history", response_model=History)
def history(
    name: str, choice: Annotated[HistoryChoice, Query()], request: Request, state: Shared
) -> Response:
    """The forecast of each date in a range, oldest first, a page at a time."""
    if choice.start and choice.end and choice.start > choice.end:
        raise SpecError(f"start {choice.start} is after end {choice.end}.")
    latest = lookup.find(state.service, name, choice.horizon).forecast
    wanted = names_in(choice.assets, latest.assets)
    latest.select([s for s in wanted if s not in latest.excluded] or latest.assets)
    n = len(wanted or latest.assets)
    stored = len(latest.assets) * (
        latest.factors.exposures.shape[1] if latest.factors else len(latest.assets)
    )
    size = max(
        stored // 10, sum(n if part == "volatilities" else n * n for part in set(choice.parts))
    )
    count = min(choice.limit, max(1, _NUMBERS_IN_A_PAGE // max(size, 1)))
    with state.service.database.reading() as tx:
        dates = publications.dates(tx, name, choice.start, choice.end)
        page = lookup.history(state.service, tx, name, latest.horizon, dates[:count])
    present = [(p, [s for s in wanted if s in p.forecast.assets]) for p in page]
    found = [
        answers.forecast_answer(p.select(s), choice.scale, set(choice.parts))
        for p, s in present
        if s or not wanted
    ]
    following = dates[count] if len(dates) > count else None
    query = request.url.include_query_params(start=following).query
    link = f"{request.scope[PREFIX]}{request.url.path}?{query}" if following else None
    return as_json(History.model_construct(forecasts=found, next=link, next_start=following))


def _serve(
    state: State, request: Request, name: str, choice: FormatChoice, parts: tuple[Part, ...]
) -> Response:
    request.scope[REUSABLE] = state.live(name, choice) is not None
    published, form = state.find(name, choice), choice.format or choose(request, _MEDIA_TYPES)
    labels = TypeAdapter(dict[str, Any]).dump_python(
        answers.labels(published, choice.scale), mode="json"
    )
    headers = {
        f"Covcast-{key.replace('_', '-').title()}": str(labels[key] or 0) for key in _HEADERS
    }
    headers |= {"Covcast-Warnings": str(len(labels["warnings"])), "Vary": "Accept"}
    if form == "json":
        body = answers.forecast_answer(published, choice.scale, parts).model_dump_json().encode()
    else:
        body = _encode(
            form, published, labels, answers.arrays(published.forecast, choice.scale, parts)
        )
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[form])


def _encode(
    form: Format, published: Published, labels: dict[str, Any], arrays: dict[str, Any]
) -> bytes:
    assets = published.forecast.assets
    if form == "npz":
        buffer = io.BytesIO()
        np.savez(buffer, labels=np.array(json.dumps(labels)), assets=np.array(assets), **arrays)
        return buffer.getvalue()
    matrix = arrays.get("correlations", arrays.get("covariance"))
    table = pd.DataFrame(index=assets) if matrix is None else pd.DataFrame(matrix, assets, assets)
    if "volatilities" in arrays:
        table.insert(0, "volatility", arrays["volatilities"], allow_duplicates=True)
    return to_csv(table, "asset").encode()

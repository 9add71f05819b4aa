"""The client's methods for portfolios."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from covcast_service.client._connection import Connection, Values, checked, numbers_of, path_of


class RiskCalls(Connection):
    def risk(
        self,
        model: str,
        weights: Values,
        benchmark: "Values | None" = None,
        level: float = 0.99,
        **query: Any,
    ) -> dict[str, Any]:
        """Return the answer, with `contributions` as a Series."""
        answer = self._risk(model, {"weights": numbers_of(weights)}, benchmark, level, query)
        return answer | {"contributions": pd.Series(answer["contributions"], dtype=float)}

    def risks(
        self,
        model: str,
        portfolios: Mapping[str, Values],
        benchmark: "Values | None" = None,
        level: float = 0.99,
        **query: Any,
    ) -> pd.DataFrame:
        """Return a row for each portfolio, from one call."""
        body = {"portfolios": {name: numbers_of(weights) for name, weights in portfolios.items()}}
        figures = self._risk(model, body, benchmark, level, query)["portfolios"]
        return pd.json_normalize(list(figures.values())).set_axis(list(figures))

    def _risk(
        self,
        model: str,
        body: dict[str, Any],
        benchmark: "Values | None",
        level: float,
        query: dict[str, Any],
    ) -> dict[str, Any]:
        body |= {"level": level, "benchmark": None if benchmark is None else numbers_of(benchmark)}
        return checked(
            self._request("POST", path_of("models", model, "risk"), query, json=body).json(), query
        )

"""RiskModel: dated returns and raw features in, labelled forecasts out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from covcast import _storage
from covcast._arrays import Array
from covcast._averages import decay
from covcast._checks import check_count, listing
from covcast._tables import as_date, dated
from covcast._threads import blas_threads
from covcast._timeline import FeatureSet, Timeline
from covcast.calendars import Calendar
from covcast.errors import DataError, NotFittedError, SpecError
from covcast.forecast import Forecast
from covcast.solvers.report import FitReport
from covcast.spec import Spec
from covcast.whiteners.base import mean_log_likelihood
from covcast.whiteners.iterated import IteratedWhitener
from covcast.whiteners.outcomes import Outcomes
from covcast.whiteners.paths import Path

DEFAULT_HORIZONS = (1, 5, 20, 60, 250)
# How many whole windows of H rows a horizon needs: by default, and when asked for by name.
_WINDOWS_BY_DEFAULT, _WINDOWS_AT_LEAST = 4, 2


class RiskModel:
    """Forecasts the covariance of daily returns, with one chain of whiteners for each horizon.

    spec: a preset's name, a Spec, a mapping, or the text of a TOML or JSON spec.
    horizons: replaces the spec's.
    calendar: a Calendar or its name. By default it is inferred from the dates of the returns.

    Returns are decimal, and every row is dated by the session at whose close it became known.

    After `fit`: `assets_`, `horizons_`, `features_`, `whiteners_` (by horizon), `calendar_`,
    `trained_from_`, `trained_through_`, `reports_` and `converged_`.
    """

    def __init__(
        self,
        spec: str | Mapping[str, Any] | Spec = "default",
        horizons: Iterable[int] | None = None,
        calendar: str | Calendar | None = None,
    ) -> None:
        self.spec = Spec.of(spec)
        if horizons is not None:
            self.spec = replace(self.spec, horizons=horizons)  # type: ignore[arg-type]
        self.calendar = Calendar(calendar) if isinstance(calendar, str) else calendar

    def fit(self, returns: pd.DataFrame, features: pd.DataFrame | None = None) -> Self:
        """Fit the feature maps and every horizon's chain on all usable rows."""
        returns, features = _tables(returns, features)
        returns = _complete(returns)
        self.spec.check(returns.shape[1])
        feature_set = FeatureSet.fit(self.spec, returns, features)
        line = feature_set.timeline(returns, features)
        weights = line.usable[:-1].astype(float)
        rows = np.flatnonzero(weights)
        if self.spec.weight_half_life:
            weights *= decay(self.spec.weight_half_life) ** np.arange(len(weights))[::-1]

        whiteners = {}
        with blas_threads(returns.shape[1]):
            for horizon in self._supported_horizons(len(rows)):
                whiteners[horizon] = IteratedWhitener([s._clone() for s in self.spec.stages])
                whiteners[horizon]._fit(Outcomes(line.history, horizon, weights))
                whiteners[horizon].shape_ = [line.history.n, len(feature_set.features)]
                whiteners[horizon].columns_ = [list(returns.columns), None]

        self.whiteners_, self._features = whiteners, feature_set
        self.assets_: list[str] = list(returns.columns)
        self.calendar_ = self.calendar or Calendar.infer(line.dates)
        self.trained_from_, self.trained_through_ = line.dates[rows[0]], line.dates[-1]
        return self

    def forecast(
        self,
        returns: pd.DataFrame,
        features: pd.DataFrame | None = None,
        horizon: int | None = None,
        as_of: Any = None,
    ) -> Forecast:
        """Run the history through the fitted parameters, and forecast the sessions after it.

        `horizon` defaults to the shortest. `as_of` ignores all later rows, and may not lie inside
        the training period: use `walk_forward` for past forecasts.
        """
        raise NotImplementedError

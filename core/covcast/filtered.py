"""A fitted model that has seen a history: its forecasts, scenarios, sweeps and shocks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from covcast._engine.estimation import AlignedPanel
from covcast._engine.labels import describe, matrices, unconverged, warmed_up
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array
from covcast._numerics.averages import window_sums
from covcast._numerics.checks import listing
from covcast._numerics.threads import one_thread
from covcast.calendars import Calendar
from covcast.errors import DataError, SpecError
from covcast.features import needs_logarithm
from covcast.forecast import Forecast
from covcast.risk import SIMULATED_DAYS, fill_residuals
from covcast.whiteners.iterated import IteratedWhitener

_SWEEP_POINTS = 25


@dataclass(frozen=True, eq=False)
class Sweep:
    """The forecasts as one feature takes each of `values`."""

    feature: str
    values: list[float]
    forecasts: list[Forecast]

    @property
    def volatility(self) -> pd.DataFrame:
        """Daily volatilities, with a row for each value."""
        index = pd.Index(self.values, name=self.feature)
        return pd.DataFrame([forecast.volatility for forecast in self.forecasts], index)

    @property
    def correlation(self) -> pd.DataFrame:
        """Correlations, with a row for each value and a column for each pair of assets."""
        assets = np.array(self.forecasts[0].assets, dtype=object)
        first, second = np.triu_indices(len(assets), 1)
        return pd.DataFrame(
            [forecast.correlation.to_numpy()[first, second] for forecast in self.forecasts],
            pd.Index(self.values, name=self.feature),
            pd.MultiIndex.from_arrays([assets[first], assets[second]]),
        )


class Filtered:
    """Made by `RiskModel.filter`. Every `horizon` defaults to the shortest. Safe across threads."""

    def __init__(
        self,
        line: AlignedPanel,
        chains: Mapping[int, IteratedWhitener],
        features: pd.DataFrame | None,
        calendar: Calendar,
        notes: Sequence[str],
    ) -> None:
        self._line, self._chains, self._features = line, chains, features
        self._calendar, self._notes = calendar, notes
        self._origin, self._paths = len(line.dates), dict[int, Path]()

    @property
    def sources(self) -> dict[str, float]:
        """The latest value of each column of the features that the model uses; NaN if too old."""
        return {s: float(self._line.sources[s][-1]) for s in self._line.layout.features.ranges}

    def forecast(self, horizon: int | None = None) -> Forecast:
        return self._with_features(horizon, None)

    def scenario(self, features: Mapping[str, float], horizon: int | None = None) -> Forecast:
        """Return the forecast had these columns closed at these values on the last session.

        Earlier sessions stay as they were, so a trailing mean over w sessions moves by 1 / w of
        the change. `feature_values` shows how each feature moves.
        """
        sources, warnings = self._changed(features), []
        for source, (low, high) in self._line.layout.features.ranges.items():
            moved, value = sources[source] is not self._line.sources[source], sources[source][-1]
            if moved and not low <= value <= high:
                warnings.append(
                    f"{source} = {value:g} is outside its training range, {low:g} to {high:g}."
                )
        x, actual = (
            self._line.layout.features.rows(s, 1, self._line.lag)[0]
            for s in (sources, self._line.sources)
        )
        if len(held := np.flatnonzero((np.abs(x[0]) >= 1) & (x[0] != actual[0]))):
            names = [name for k, name in enumerate(self._names) if k in held]
            warnings.append(
                f"{listing(names)} can go no further, so the effect may be understated."
            )
        forecast = self._with_features(horizon, x[0])
        return replace(forecast, warnings=[*forecast.warnings, *warnings])

    def feature_values(self, features: Mapping[str, float] | None = None) -> "pd.Series[float]":
        """Return each feature before its map: as it is, or in a scenario."""
        sources = self._line.sources if features is None else self._changed(features)
        return pd.Series(self._line.layout.features.raw(sources, 1, self._line.lag)[0], self._names)

    def sweep(
        self, feature: str, horizon: int | None = None, values: Iterable[float] | None = None
    ) -> Sweep:
        """Return the forecasts as one input takes `values`: by default, its training range.

        Naming a column of the features makes each value a `scenario`. Naming one derived feature,
        such as "VIX:20", moves it alone.
        """
        feature_set = self._line.layout.features
        if feature in feature_set.ranges:
            low, high = feature_set.ranges[feature]
            spaced = (np.geomspace if low > 0 else np.linspace)(low, high, _SWEEP_POINTS)
            points = [float(value) for value in (spaced if values is None else values)]
            return Sweep(feature, points, [self.scenario({feature: v}, horizon) for v in points])
        if feature not in self._names:
            known = dict.fromkeys([*feature_set.ranges, *self._names])
            raise DataError(
                f"There is no feature {feature!r}; the model has {listing(known) or 'none'}."
            )
        k = self._names.index(feature)
        levels = feature_set.maps[k].inverse_transform(np.linspace(-1, 1, _SWEEP_POINTS))
        raw = levels if values is None else np.array(list(values), dtype=float)
        rows = np.tile(self._line.history.x[-1], (len(raw), 1))
        rows[:, k] = feature_set.maps[k].transform(raw)
        return Sweep(feature, raw.tolist(), [self._with_features(horizon, x) for x in rows])

    def shocks(self, horizon: int | None = None) -> pd.DataFrame:
        """Return past moves rescaled to today's forecast, for filtered historical simulation.

        Each row is the sum of `horizon` daily returns, whitened by the forecast made before them
        and coloured by today's. It is dated by its first day.
        """
        horizon, line = self._horizon(horizon), self._line
        with one_thread():
            path = self._path(horizon)
            stop = self._origin - line.lag - horizon + 1
            rows = slice(max(path.start, stop - SIMULATED_DAYS - horizon + 1), stop)
            if rows.start >= rows.stop:
                raise DataError(f"There are too few returns to simulate {horizon} sessions from.")
            daily = line.history.y[rows.start + line.lag :]
            seen = window_sums(np.isfinite(daily).astype(float), horizon)
            moves = window_sums(np.nan_to_num(daily), horizon) / np.sqrt(np.maximum(seen, 1))
            known = (2 * seen > horizon) & np.isfinite(line.history.scored[rows])
            residuals = np.full(moves.shape, np.nan)
            for i, (form, mean) in enumerate(matrices(path, rows)):
                if len(present := np.flatnonzero(known[i])):
                    move = moves[i] if mean is None else moves[i] - mean * np.sqrt(seen[i])
                    residuals[i, present] = form.take(present).whiten(move[present])
            kept = np.flatnonzero(known.any(axis=1))
            today, mean = matrices(path, slice(self._origin, self._origin + 1))[0]
        shocks = today.colour(fill_residuals(residuals[kept])) * np.sqrt(horizon)
        columns = line.served(self._origin)
        return pd.DataFrame(
            line.arrange_rows(shocks if mean is None else shocks + horizon * mean, columns),
            line.dates[rows.start + line.lag : rows.stop + line.lag][kept],
            [line.universe.series[j] for j in columns],
        )

    @property
    def _names(self) -> list[str]:
        return [feature.name for feature in self._line.layout.features.features]

    def _horizon(self, horizon: int | None) -> int:
        if horizon is not None and (isinstance(horizon, bool) or horizon not in self._chains):
            raise SpecError(
                f"There is no horizon {horizon!r}; the model has {listing(self._chains)}."
            )
        return min(self._chains) if horizon is None else int(horizon)

    def _changed(self, values: Mapping[str, float]) -> dict[str, Array]:
        feature_set, sources = self._line.layout.features, dict(self._line.sources)
        by_case = {source.casefold(): source for source in feature_set.ranges}
        for name, value in values.items():
            source = name if name in feature_set.ranges else by_case.get(str(name).casefold())
            if source is None:
                used = listing(feature_set.ranges) or "none"
                raise DataError(f"The model does not use a feature {name!r}; it uses {used}.")
            positive = needs_logarithm(feature_set.features, source)
            if not (
                isinstance(value, Real) and (0 if positive else -np.inf) < float(value) < np.inf
            ):
                kind = "a positive" if positive else "a finite"
                raise DataError(f"{source} must be {kind} number, not {value!r}.")
            sources[source] = np.r_[sources[source][:-1], value]
        return sources

    def _path(self, horizon: int) -> Path:
        if horizon not in self._paths:
            chain, history, made = (
                self._chains[horizon],
                self._line.history,
                [*self._paths.values()],
            )
            path = chain._path_like(history, made[0]) if made else chain.path(history)
            self._paths[horizon] = warmed_up(self._line, path, self._origin)
        return self._paths[horizon]

    def _with_features(self, horizon: int | None, x: Array | None) -> Forecast:
        horizon, line, origin = self._horizon(horizon), self._line, self._origin
        with one_thread():
            path = self._path(horizon)
            if x is not None:
                path = self._chains[horizon]._path_like(line.history.with_features(x), path)
            matrix = matrices(path, slice(origin, origin + 1))[0]
        notes = [*self._notes, *unconverged([self._chains[horizon]])]
        return describe(line, self._features, self._calendar, origin, horizon, matrix, notes)

"""The interface of a whitener that carries a state of fixed size from day to day."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import CovariancePath, Path
from covcast._numerics.arrays import Array
from covcast._numerics.covariances import Covariance, Dense, LowRank
from covcast._numerics.matrices import gate
from covcast.errors import SingularError
from covcast.whiteners.base import Whitener

# Nested dicts and lists of arrays and numbers.
State: TypeAlias = dict[str, Any]
# Each block of rows is reached by running through all the rows before it, so blocks are large.
_BLOCK_ENTRIES = 10_000_000


@dataclass(eq=False)
class RecursiveWhitener(Whitener):
    """Sums up all past rows in a state, and forecasts every horizon from that state and one fit.

    A model whose only stage is recursive gets `Filtered.update` at a cost that does not grow with
    the history. `warm_up` is the number of rows before the first forecast.
    """

    sequential = True
    warm_up: ClassVar[int] = 10
    _always_stored = (*Whitener._always_stored, "horizon_")

    @abstractmethod
    def learn_horizons(self, outcomes: Outcomes, horizons: Sequence[int]) -> None:
        """Set the fitted attributes for all these horizons; `outcomes.horizon` means nothing."""

    @abstractmethod
    def advance(self, state: State | None, rows: History) -> State:
        """Return the state after these rows, leaving `state` as it is. None starts afresh.

        The result may not depend on the last row of `rows.x`, which a scenario changes.
        """

    @abstractmethod
    def forecast(self, state: State, x: Array, horizon: int) -> Covariance:
        """Return the average daily covariance ahead, given the origin's features x (p,)."""

    def forecasts(self, history: History, rows: slice, horizon: int) -> Iterable[Covariance]:
        """Yield the forecast of each origin in `rows`. Origin i follows i rows of the history."""
        state = self.advance(None, history.rows(0, rows.start))
        for origin in range(rows.start, rows.stop):
            if origin > rows.start:
                state = self.advance(state, history.rows(origin - 1, origin))
            yield self.forecast(state, history.x[origin], horizon)

    def forecast_all(
        self, state: State, x: Array, horizons: Sequence[int]
    ) -> Mapping[int, Covariance]:
        """Return `forecast` for each horizon. Override it where they share work."""
        return {horizon: self.forecast(state, x, horizon) for horizon in horizons}

    def rough_forecasts(
        self, history: History, rows: slice, horizons: Sequence[int]
    ) -> Iterator[tuple[slice, dict[int, tuple[Covariance, Array]]]]:
        """Yield runs of origins, with a covariance and scales (origins, n) for each horizon.

        Historical simulation rescales past moves by these. With each volatility multiplied by its
        scale, the covariance stands in for the forecast at each origin of the run. By default, the
        runs are single origins, and exact.
        """
        walks, ones = [self.forecasts(history, rows, h) for h in horizons], np.ones((1, history.n))
        for origin, forms in enumerate(zip(*walks, strict=True), rows.start):
            pairs = zip(horizons, forms, strict=True)
            yield slice(origin, origin + 1), {horizon: (form, ones) for horizon, form in pairs}

    def learn(self, outcomes: Outcomes) -> None:
        self.learn_horizons(outcomes.of(outcomes.history, self.kind), [outcomes.horizon])
        self.horizon_ = outcomes.horizon

    def path(self, history: History) -> Path:
        return _RecursivePath(self, history)

    def _predict(
        self, state: State, x: Array, horizons: Sequence[int], series: Sequence[str], where: str
    ) -> dict[int, Covariance]:
        forms = self.forecast_all(state, x, horizons)
        return {horizon: _checked(form, series, where) for horizon, form in forms.items()}

    def _fit_horizons(
        self, outcomes: Outcomes, horizons: Sequence[int]
    ) -> dict[int, tuple[Self, Path]]:
        fitted = self._clone()
        fitted.learn_horizons(outcomes, horizons)
        views = {horizon: copy(fitted) for horizon in horizons}
        for horizon, view in views.items():
            view.horizon_ = horizon
        return {horizon: (view, view.path(outcomes.history)) for horizon, view in views.items()}


def _checked(form: Covariance, series: Sequence[str], where: str) -> Covariance:
    """Pass a forecast through the gate: finite, exactly symmetric and positive definite."""
    if isinstance(form, Dense):
        return Dense(gate(form.values[None], series, lambda _: where)[0])
    sound = np.isfinite(form.exposures).all(axis=1) & np.isfinite(form.specific)
    if not (sound := sound & (form.specific > 0)).all():
        name = series[int(np.argmin(sound))]
        raise SingularError(f"The variance of {name} {where} is not finite and positive.")
    factors = gate(form.factor_covariance[None], form.factors, lambda _: f"of the factors {where}")
    return LowRank(form.exposures, factors[0], form.specific, form.factors)


class _RecursivePath(CovariancePath):
    def __init__(self, fit: RecursiveWhitener, history: History) -> None:
        super().__init__(history, history.start + fit.warm_up)
        self._fit = fit

    def forms(self, rows: slice) -> Iterator[Covariance]:
        history, first, name = self.history, self.history.start, self.namer(rows)
        usable, own = (
            history.rows(first, len(history.y)),
            slice(rows.start - first, rows.stop - first),
        )
        for i, form in enumerate(self._fit.forecasts(usable, own, self._fit.horizon_)):
            yield _checked(form, history.series, name(i))

    def estimates(self, rows: slice) -> Array:
        return np.stack([form.values for form in self.forms(rows)])

    def _blocks(self, rows: slice) -> list[slice]:
        size = max(1, _BLOCK_ENTRIES // self.history.n**2)
        return [slice(i, min(i + size, rows.stop)) for i in range(rows.start, rows.stop, size)]

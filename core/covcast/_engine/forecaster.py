"""A fitted model at the end of a history: it predicts from the last origin, and steps on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from covcast._engine.aligned import AlignedPanel, sessions_past
from covcast._engine.chains import FittedChains
from covcast._engine.labels import Prediction, predictions
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array
from covcast._panel.inputs import Inputs
from covcast._panel.panel import Panel


class Forecaster:
    """A recursive whitener predicts from its state. Any other is laid over the whole history."""

    def __init__(self, line: AlignedPanel, fitted: FittedChains) -> None:
        self.line, self.fitted = line, fitted.for_lag(line)
        self.chains = self.fitted.by_lag[line.lag]
        self._paths: dict[int, Path] = {}
        self._predicted: dict[int, Prediction] = {}
        self._state: dict[str, Any] | None = None

    def predict(self, horizon: int, x: Array | None = None) -> Prediction:
        """Predict from the last origin: as it is, or with the features x of a scenario."""
        if x is None and horizon in self._predicted:
            return self._predicted[horizon]
        history, chain = self.line.history, self.chains[horizon]
        if chain._recursive:
            features = history.x[-1] if x is None else x
            where = f"as of {self.line.as_of(len(history.y)).date()}"
            form = chain._recursive._predict(self._advanced(), features, history.series, where)
            found = Prediction(form, None)
        else:
            path = self.path(horizon)
            path = path if x is None else chain._path_like(history.with_features(x), path)
            found = next(predictions(path, slice(len(history.y), len(history.y) + 1)))
        return found if x is not None else self._predicted.setdefault(horizon, found)

    def path(self, horizon: int) -> Path:
        """Return the forecasts over the line, which must hold the whole history."""
        if horizon not in self._paths:
            history, chain, made = self.line.history, self.chains[horizon], [*self._paths.values()]
            path = chain._path_like(history, made[0]) if made else chain.path(history)
            self._paths[horizon] = self.line.warmed_up(path, len(history.y))
        return self._paths[horizon]

    def ending(self) -> dict[str, Any] | None:
        """Return all that `resume` needs, or None if only the whole history will do."""
        # A required feature that stops would send the forecast back to an earlier day.
        if self.line.sample.features.required or not self.chains[min(self.chains)]._recursive:
            return None
        return self.line.ending() | {"whitener": self._advanced()}

    def _advanced(self) -> dict[str, Any]:
        if self._state is None:
            history, before, horizon = self.line.history, self.line.before, min(self.chains)
            start = 0 if before else self.path(horizon).history.start
            whitener, rows = self.chains[horizon]._recursive, history.rows(start, len(history.y))
            state = None if before is None else before["whitener"]
            self._state = whitener.advance(state, rows) if len(rows.y) else state
        assert self._state is not None
        return self._state


def resume(
    fitted: FittedChains, ending: Mapping[str, Any], inputs: Inputs, new: pd.DataFrame
) -> AlignedPanel | None:
    """Align the `new` returns that follow an ending, or return None if they change the lag."""
    panel = Panel.resume(ending["panel"], new if len(new) else None)
    if len(later := sessions_past(fitted.sample, panel, inputs)) != ending["lag"]:
        return None
    return AlignedPanel(fitted.sample, panel, inputs, later, ending)

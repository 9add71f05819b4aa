"""The folds of a walk-forward: what each is fitted on, and what it forecasts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from covcast._engine.estimation import AlignedPanel, EstimationSample
from covcast._engine.labels import describe, matrices, unconverged, warmed_up
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.covariances import Covariance
from covcast._numerics.threads import one_thread
from covcast.calendars import Calendar
from covcast.forecast import Forecast
from covcast.spec import Spec

T = TypeVar("T")


@dataclass(frozen=True)
class Day:
    """One forecast, for these columns of the returns."""

    columns: Indices
    form: Covariance
    mean: Array | None

    def traded(self, y: Array) -> "Day | None":
        """Keep the series that have a return in this row, so a halt cannot pass for a hedge."""
        if (seen := np.isfinite(y[self.columns])).all():
            return self
        if not len(kept := np.flatnonzero(seen)):
            return None
        mean = None if self.mean is None else self.mean[kept]
        return Day(self.columns[kept], self.form.take(kept), mean)


@dataclass(frozen=True)
class Folds:
    """`starts` holds the first target row of each fold, and then the end of the last."""

    spec: Spec
    calendar: Calendar
    returns: pd.DataFrame
    features: pd.DataFrame | None
    factors: pd.DataFrame | None
    starts: list[int]
    lag: int

    def days(self, fold: int, horizon: int) -> tuple[list[Day | None], list[str]]:
        """Return the forecast for each of the fold's rows, and the fit's warnings."""
        with one_thread():
            line, origins = self._timeline(fold)
            chain, path = line.fit([horizon], self.factors)[horizon]
            found = matrices(warmed_up(line, path, origins.start), origins)
        days: list[Day | None] = []
        for origin, (form, mean) in enumerate(found, origins.start):
            if line.usable[origin] and len(columns := line.served(origin)):
                centre = None if mean is None else line.arrange_rows(mean, columns)
                days.append(Day(columns, line.arrange(form, columns), centre))
            else:
                days.append(None)
        return days, [*line.layout.notes, *unconverged([chain])]

    def forecasts(self, fold: int) -> list[Forecast]:
        """Return the fold's labelled forecasts, for each horizon that its history supports."""
        with one_thread():
            line, origins = self._timeline(fold)
            chains = line.fit(self.spec._supported(line.usable_rows, strict=False), self.factors)
            found = {
                horizon: matrices(warmed_up(line, path, origins.start), origins)
                for horizon, (_, path) in chains.items()
            }
        notes = unconverged([chain for chain, _ in chains.values()])
        return [
            describe(line, self.features, self.calendar, origin, horizon, found[horizon][i], notes)
            for i, origin in enumerate(range(origins.start, origins.stop))
            if line.usable[origin] and len(line.served(origin))
            for horizon in chains
        ]

    def _timeline(self, fold: int) -> tuple[AlignedPanel, slice]:
        first, last = self.starts[fold] - self.lag, self.starts[fold + 1] - self.lag - 1
        layout = EstimationSample.fit(self.spec, self.returns.iloc[:first], self.features)
        later = pd.DatetimeIndex(self.returns.index[last : last + self.lag])
        line = AlignedPanel(layout, self.returns.iloc[:last], self.features, later)
        return line, slice(line.training_rows, len(line.dates) + 1)


def in_parallel(
    tasks: Sequence[Callable[[], T]], n_jobs: int | None, progress: bool | None, label: str
) -> list[T]:
    """Run the tasks through joblib, and return their results in order."""
    from joblib import Parallel, delayed
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    shown = console.is_terminal if progress is None else progress
    results: Iterable[T] = Parallel(n_jobs, return_as="generator", max_nbytes=None)(
        delayed(task)() for task in tasks
    )
    return list(track(results, label, len(tasks), console=console) if shown else results)

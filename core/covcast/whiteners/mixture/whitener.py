"""The mixture as a whitener: its fit, its state and its forecasts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array
from covcast._numerics.averages import observed_mean
from covcast._numerics.checks import check_count
from covcast._numerics.covariances import Covariance, Dense
from covcast._numerics.memory import Memory
from covcast.errors import DataError, SpecError
from covcast.solvers.report import FitReport
from covcast.whiteners.diagonal import require_variation
from covcast.whiteners.mixture.calibration import WINDOW, calibrate, errors_of, no_errors
from covcast.whiteners.mixture.compression import compress
from covcast.whiteners.mixture.directions import learn_directions
from covcast.whiteners.mixture.experts import Track, learn_experts
from covcast.whiteners.mixture.lesson import Lesson
from covcast.whiteners.mixture.segments import Segment, segments_for, shares_of
from covcast.whiteners.mixture.sources import choose_sources
from covcast.whiteners.mixture.views import VIEWS
from covcast.whiteners.recursive import RecursiveWhitener, State

# A matrix that has lost nothing is given whole, unless it has few rows for each of many series.
_MOST_WHOLE, _ALWAYS_WHOLE, _ROWS_PER_SERIES = 100, 20, 3
# A long history is run in pieces of about this many returns.
_PIECE_CELLS = 200_000
_SKETCH = 0.75


@register_whitener("mixture")
@dataclass(eq=False)
class MixtureWhitener(RecursiveWhitener):
    """A weighted mean of six covariance forecasts, corrected by its own recent errors.

    The six come from three views of the returns: as they are, less the market, and less several
    factors. Its cost grows in proportion to the number of series, and their order does not matter.

    factors: how many principal components the third view takes out, at most half the series.
    rank: how many factors a forecast of the next day has at most. Longer horizons add a few.

    After `fit`, `weights_` is (segments, experts).

    >>> whitener = cc.MixtureWhitener().fit(returns)
    >>> whitener.predict(returns).shape
    (3, 3)
    >>> float(whitener.weights_[0].sum().round(6))
    1.0
    """

    factors: int = 5
    rank: int = 64

    stored = ("fitted_", "weights_", "lag_", "longest_", "whole_", "names_")
    _takes_factor_returns = True

    def check(self, n: int | None) -> None:
        check_count("factors", self.factors)
        check_count("rank", self.rank, at_least=2)

    def learn_horizons(self, outcomes: Outcomes, horizons: Sequence[int]) -> None:
        first, given = outcomes.start, outcomes.factor_returns
        history = outcomes.history.rows(first, len(outcomes.row_weights))
        self.lag_, self.longest_ = outcomes.lag, max(horizons)
        rows, n = history.y.shape
        if rows <= self.warm_up or not outcomes.row_weights[first + 1 :].any():
            raise DataError(
                f"The mixture needs more than {self.warm_up} rows with a weight, and has {rows}."
            )
        require_variation(observed_mean(history.y**2, axis=0, default=1.0), history)
        count = max(1, min(self.factors, n // 2))
        given = None if given is None else given.iloc[first:]
        self.fitted_: dict[str, Any] = {
            "rank": int(_SKETCH * self.rank),
            "directions": learn_directions(history.y, count, given),
            "sources": choose_sources(history.series_features),
            **{view.name: {"own": {}, "common": {}} for view in VIEWS},
        }
        self.names_ = [] if given is None else [str(name) for name in given.columns]
        self.whole_ = given is None and n <= min(self.rank, _MOST_WHOLE)
        self.whole_ &= n <= _ALWAYS_WHOLE or rows >= _ROWS_PER_SERIES * n
        lesson = Lesson(history, outcomes.row_weights[first:], self.longest_, self.lag_)
        self.weights_ = learn_experts(self.fitted_, lesson)
        self._accept(
            FitReport(
                all(report.converged for report in lesson.reports),
                max(report.iterations for report in lesson.reports),
                lesson.reports[0].objective,
            )
        )

    def advance(self, state: State | None, rows: History) -> State:
        total = len(rows.y)
        for start, stop in _pieces(0, total, rows.n):
            unjudged = max(total - WINDOW - start, 0)
            state = self._run(state, rows.rows(start, stop), unjudged)[0]
        return state or {}

    def forecast(self, state: State, x: Array, horizon: int) -> Covariance:
        n = len(self.fitted_["directions"]["market"])
        now = History(np.empty((0, n)), x[None], [""] * n)
        _, track, errors = self._run(state, now, 0)
        return next(self._forecasts(track, now.x, errors, horizon))

    def forecasts(self, history: History, rows: slice, horizon: int) -> Iterator[Covariance]:
        state = self.advance(None, history.rows(0, rows.start))
        for start, stop in _pieces(rows.start, rows.stop - 1, history.n):
            state, track, errors = self._run(state, piece := history.rows(start, stop), 0)
            # A piece's last origin is the next one's first.
            x = piece.x if stop == rows.stop - 1 else piece.x[:-1]
            yield from self._forecasts(track, x, errors, horizon)

    def _run(self, state: State | None, rows: History, skip: int) -> tuple[State, Track, Array]:
        """Return the state after the rows, their track from origin `skip` on, and the errors from
        a window before that origin.
        """
        memory, total = Memory(state), len(rows.y)
        skip = min(skip, total)
        track = Track(self.fitted_, memory, rows, np.arange(skip, total + 1))
        earlier = None if skip else memory.before.get("errors")
        errors = [no_errors(track.styles, WINDOW) if earlier is None else earlier]
        seen = memory.sums("seen", np.isfinite(rows.y).astype(float), np.inf)[skip:-1]
        y = np.where(seen >= self.warm_up, rows.y[skip:], np.nan)
        for part in track.blocks(len(y)):
            experts = track.experts(part, rows.x[skip:][part], 0, Segment(1, 1))
            errors.append(errors_of(experts.mix(self.weights_[0]), track.styles[part], y[part]))
        record = np.concatenate(errors)
        return memory.after | {"errors": record[-WINDOW:].copy()}, track, record

    def _forecasts(
        self, track: Track, x: Array, errors: Array, horizon: int
    ) -> Iterator[Covariance]:
        """Yield the forecasts at the track's first origins, whose features are the rows of x."""
        segments, shares = segments_for(self.longest_, self.lag_), shares_of(horizon, self.lag_)
        if max(shares) >= len(segments):
            raise SpecError(f"The mixture was fitted up to {self.longest_} days, not {horizon}.")
        given = self.fitted_["directions"].get("exposures", np.empty((track.n, 0)))
        for part in track.blocks(len(x)):
            found = [
                (
                    share,
                    calibrate(
                        track.experts(part, x[part], k, segments[k]).mix(self.weights_[k]),
                        track.styles[part],
                        errors[part.start : part.stop + WINDOW - 1],
                        segments[k],
                    ),
                )
                for k, share in shares.items()
            ]
            if self.whole_:
                values = np.sum([share * each.values for share, each in found], axis=0)
                yield from map(Dense, values)
                continue
            for i, unit in enumerate(track.residual_volatilities(part)):
                days = [
                    (share, c.stack.columns[i], c.stack.diagonal[i], c.styles[i], c.core[i])
                    for share, c in found
                ]
                yield compress(days, unit, self.rank, given, self.names_)


def _pieces(start: int, stop: int, n: int) -> list[tuple[int, int]]:
    """Split the rows into runs. Where there are none, there is one empty run."""
    size = max(_PIECE_CELLS // n, 64)
    return [(i, min(i + size, stop)) for i in range(start, max(stop, start + 1), size)]

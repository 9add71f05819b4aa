"""RiskModel: dated returns and raw features in, labelled forecasts out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from covcast._engine import storage
from covcast._engine.estimation import AlignedPanel, EstimationSample
from covcast._engine.labels import unconverged
from covcast._numerics.checks import listing
from covcast._numerics.threads import one_thread
from covcast._panel.feature_set import NO_SESSIONS
from covcast._panel.tables import as_date, dated
from covcast._panel.universe import rows_in_common
from covcast.calendars import Calendar
from covcast.errors import DataError, NotFittedError
from covcast.filtered import Filtered
from covcast.forecast import Forecast
from covcast.solvers.report import FitReport
from covcast.spec import Spec
from covcast.whiteners.iterated import IteratedWhitener

_LONGEST_LAG = 250


class RiskModel:
    """Forecasts the covariance of daily returns, with one chain of whiteners for each horizon.

    spec: a preset's name, a Spec, a mapping, or the text of a TOML or JSON spec.
    horizons: replaces the spec's.
    calendar: a Calendar or its name. By default it is inferred from the dates of the returns.

    Returns are decimal, with NaN in gaps, and every row is dated by the session at whose close it
    became known. The attributes that end in an underscore exist after `fit`.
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
        self._layout: EstimationSample | None = None
        # By lag, then by horizon.
        self._chains: dict[int, dict[int, IteratedWhitener]] = {}
        self._factors: pd.DataFrame | None = None

    def fit(
        self,
        returns: pd.DataFrame,
        features: pd.DataFrame | None = None,
        factors: pd.DataFrame | None = None,
    ) -> Self:
        """Fit the feature maps and every horizon's chain on all usable rows.

        If the features run past the returns, chains for that lag are fitted too. `factors` holds
        factor returns for a factor stage to regress on.
        """
        returns, features = _tables(returns, features, None)
        returns = returns.iloc[: rows_in_common(returns)]
        factors = None if factors is None else dated("factors", factors)[: returns.index[-1]]
        calendar = self.calendar or Calendar.infer(pd.DatetimeIndex(returns.index))
        with one_thread():
            layout = EstimationSample.fit(self.spec, returns, features)
            line = AlignedPanel(layout, returns, features, NO_SESSIONS)
            horizons = self.spec._supported(line.usable_rows)
            chains = {0: _fit_chains(line, horizons, factors)}
            del line
            late = _timeline(layout, calendar, returns, features, [])
            if late.lag:
                chains[late.lag] = _fit_chains(late, horizons, factors)
        self._layout, self._chains, self.calendar_ = layout, chains, calendar
        self._factors = None if factors is None else factors[layout.first :]
        return self

    def filter(
        self, returns: pd.DataFrame, features: pd.DataFrame | None = None, as_of: Any = None
    ) -> Filtered:
        """Run a history through the fitted parameters, without changing them.

        `as_of` ignores all later rows. It may not lie inside the training period: use
        `walk_forward` for past forecasts. If the features run past the returns by a lag that `fit`
        did not see, the chains for that lag are fitted here, on the training period.
        """
        layout, notes = self._fitted, list[str]()
        if as_of is not None and (as_of := as_date("as_of", as_of)) < layout.through:
            raise DataError(
                f"The model was trained through {layout.through.date()}, so a forecast as of "
                f"{as_of.date()} would look ahead. Fit on the earlier rows, or use walk_forward."
            )
        returns, features = _tables(returns, features, as_of)
        if (rows := rows_in_common(returns)) < len(returns):
            if returns.iloc[rows:].notna().any(axis=None):
                notes.append(
                    f"Most series end on {returns.index[rows - 1].date()}, so the returns after it "
                    f"(to {returns.dropna(how='all').index[-1].date()}) are not used yet."
                )
            returns = returns.iloc[:rows]
        if returns.index[-1] < layout.first:
            raise DataError(
                f"The returns end before {layout.first.date()}, where the model starts."
            )
        if returns.index[-1] < layout.through:
            notes.append(
                f"The model was trained through {layout.through.date()}: this is in sample."
            )
        with one_thread():
            line = _timeline(layout, self.calendar_, returns, features, notes)
            chains = self._chains.get(line.lag) or _fit_chains(line, self.horizons_, self._factors)
        return Filtered(line, chains, features, self.calendar_, notes)

    def forecast(
        self,
        returns: pd.DataFrame,
        features: pd.DataFrame | None = None,
        horizon: int | None = None,
        as_of: Any = None,
    ) -> Forecast:
        """`filter` the history, and forecast the `horizon` sessions after it."""
        return self.filter(returns, features, as_of).forecast(horizon)

    @property
    def assets_(self) -> list[str]:
        return self._fitted.links.series

    @property
    def trained_from_(self) -> pd.Timestamp:
        return self._fitted.first

    @property
    def trained_through_(self) -> pd.Timestamp:
        return self._fitted.through

    @property
    def whiteners_(self) -> dict[int, IteratedWhitener]:
        """The fitted chain of each horizon."""
        return dict(self._chains[0]) if self._fitted else {}

    @property
    def horizons_(self) -> tuple[int, ...]:
        return tuple(self.whiteners_)

    @property
    def reports_(self) -> dict[int, list[tuple[str, FitReport]]]:
        """For each horizon, the kind and the solver's report of every stage that has one."""
        return {
            horizon: [(s.kind, s.report_) for s in chain._walk() if hasattr(s, "report_")]
            for horizon, chain in self.whiteners_.items()
        }

    @property
    def converged_(self) -> bool:
        late = [chain for chains in self._chains.values() for chain in chains.values()]
        return not unconverged([*self.whiteners_.values(), *late])

    def to_bytes(self) -> bytes:
        """Return the fitted model as JSON and plain arrays, which every later release reads."""
        layout, calendar, factors = self._fitted, self.calendar_, self._factors
        state = {
            "layout": layout.to_dict(),
            "chains": self._chains,
            "calendar": [calendar.name, [pd.Timestamp(day) for day in calendar.closures]],
            "calendar_given": self.calendar is not None,
            "factors": None
            if factors is None
            else [factors.to_numpy(), list(factors.index), list(factors.columns)],
        }
        return storage.dump("model", state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        state = storage.load("model", data)
        layout, (name, closures) = EstimationSample.from_dict(state["layout"]), state["calendar"]
        calendar = Calendar(name, tuple(day.date() for day in closures))
        model = cls(layout.spec, calendar=calendar if state["calendar_given"] else None)
        model._layout, model._chains, model.calendar_ = layout, state["chains"], calendar
        if state["factors"] is not None:
            model._factors = dated("factors", pd.DataFrame(*state["factors"]))
        return model

    @property
    def _fitted(self) -> EstimationSample:
        if self._layout is None:
            raise NotFittedError("This RiskModel is not fitted; call fit first.")
        return self._layout


def _fit_chains(
    line: AlignedPanel, horizons: Iterable[int], factors: pd.DataFrame | None
) -> dict[int, IteratedWhitener]:
    return {horizon: chain for horizon, (chain, _) in line.fit(horizons, factors).items()}


def _tables(
    returns: object, features: object, as_of: pd.Timestamp | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    checked = dated("returns", returns)[:as_of]
    if checked.empty:
        raise DataError(f"There are no returns on or before {as_of and as_of.date()}.")
    return checked, None if features is None else dated("features", features)[:as_of]


def _timeline(
    layout: EstimationSample,
    calendar: Calendar,
    returns: pd.DataFrame,
    features: pd.DataFrame | None,
    notes: list[str],
) -> AlignedPanel:
    """Return the timeline whose last origin is the latest from which a forecast can be made."""
    last, ends = returns.index[-1], layout.features.last_dates(features)
    required = {f.source for f in layout.features.features if not f.optional}
    newest = max(ends.values(), default=last)
    for source in required & set(ends):
        newest = min(newest, ends[source] + pd.Timedelta(days=layout.features.max_age))
    later = NO_SESSIONS
    if newest > last:
        later = calendar.sessions(last + pd.Timedelta(days=1), newest)
    if len(later) > (most := min(_LONGEST_LAG, len(returns[layout.first : layout.through]) // 4)):
        notes.append(
            f"The features run {len(later)} sessions past the returns, and this history supports "
            f"a lag of {most}. The forecast is for the sessions after {last.date()}."
        )
        later = NO_SESSIONS
    line = AlignedPanel(layout, returns, features, later)
    if line.usable[-1]:
        return line
    if line.lag:
        line = AlignedPanel(layout, returns, features, NO_SESSIONS)
    # A required feature is too old, so the forecast is from the last day that has them all.
    if (
        not (rows := len(line.usable) - 1 - int(line.usable[::-1].argmax()))
        or not line.usable.any()
    ):
        raise DataError(f"No day of these returns has {listing(sorted(required))}.")
    notes.append(
        f"The returns after {line.dates[rows - 1].date()} are not used: the model needs "
        f"{listing(sorted(required))}, and the features do not cover them."
    )
    return AlignedPanel(layout, returns[: line.dates[rows - 1]], features, NO_SESSIONS)

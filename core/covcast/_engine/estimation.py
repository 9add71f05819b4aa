"""What a RiskModel learns, and how it is laid over a history."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._numerics.arrays import Indices
from covcast._numerics.averages import decay
from covcast._numerics.checks import listing
from covcast._numerics.covariances import Covariance
from covcast._panel.duplicates import Duplicates
from covcast._panel.feature_set import FeatureSet
from covcast._panel.universe import WARM_UP, Universe
from covcast.errors import DataError, SpecError
from covcast.features import Feature, outside_sources
from covcast.spec import Spec
from covcast.whiteners.iterated import IteratedWhitener

# A full covariance is estimated for at most this many series, and with this many rows for each.
_MOST_SERIES, _ROWS_PER_SERIES = 100, 3
_ALWAYS_NARROW = 20


@dataclass(frozen=True)
class EstimationSample:
    """Everything that a fit settles before its chains: the rows, the series and the features.

    first: the date from which histories are filtered. through: the last training date.
    """

    spec: Spec
    first: pd.Timestamp
    through: pd.Timestamp
    links: Duplicates
    features: FeatureSet
    wide: bool
    notes: Sequence[str]

    @classmethod
    def fit(
        cls, spec: Spec, returns: pd.DataFrame, features: pd.DataFrame | None
    ) -> "EstimationSample":
        universe = Universe(returns)
        if not (eligible := universe.eligible[-1]).any():
            reasons = [f"{s}: {universe.reason(len(returns), j)}" for j, s in enumerate(returns)]
            raise DataError(
                f"No series can be fitted; each needs {WARM_UP} returns. {listing(reasons, 5)}."
            )
        y = universe.y[:, eligible]
        first = int(np.isfinite(y).any(axis=1).argmax())
        links = Duplicates.find(y, list(returns.columns[eligible]))
        n, rows, notes = len(links.free), len(y) - first, links.warnings()
        wide = spec.wide_stages is not None and n > _ALWAYS_NARROW
        wide = wide and (n > _MOST_SERIES or rows < _ROWS_PER_SERIES * n)
        if wide:
            notes.append(
                f"{n} series are too many for a full covariance from {rows} days, so a factor "
                "model is used."
            )
        if spec.window is not None:
            first = max(first, len(y) - spec.window)
        training = pd.DataFrame(y[first:], returns.index[first:], returns.columns[eligible])
        feature_set = FeatureSet.fit(spec, training[list(links.free)], features)
        unused = [s for s in outside_sources(spec.features) if s not in feature_set.ranges]
        if features is not None and unused:
            notes.append(
                f"The model is fitted without {listing(unused)}: the features "
                f"({listing(features.columns)}) have no such column over the training days."
            )
        layout = cls(spec, returns.index[first], returns.index[-1], links, feature_set, wide, notes)
        layout.chain().check(n)
        return layout

    def chain(self) -> IteratedWhitener:
        """Return the unfitted stages."""
        stages = (self.wide and self.spec.wide_stages) or self.spec.stages
        return IteratedWhitener([stage._clone() for stage in stages])

    def to_dict(self) -> dict[str, Any]:
        features = vars(self.features) | {"features": [asdict(f) for f in self.features.features]}
        parts = {"spec": self.spec.to_dict(), "links": vars(self.links), "features": features}
        return vars(self) | parts

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> "EstimationSample":
        listed = {"features": [Feature(**f) for f in state["features"]["features"]]}
        parts = {
            "spec": Spec.of(state["spec"]),
            "links": Duplicates(**state["links"]),
            "features": FeatureSet(**state["features"] | listed),
        }
        return cls(**{**state, **parts})


class AlignedPanel:
    """Dated tables as the history that a layout's chains see. Origin i follows i rows of it.

    `later` holds the sessions past the last return that the features reach. Every origin has that
    lag: its outcomes start so many rows after it.
    """

    def __init__(
        self,
        layout: EstimationSample,
        returns: pd.DataFrame,
        features: pd.DataFrame | None,
        later: pd.DatetimeIndex,
    ) -> None:
        if absent := [s for s in layout.links.series if s not in returns.columns]:
            raise DataError(f"The model was fitted on {listing(absent)}, which the returns lack.")
        returns = returns[layout.first :]
        self.layout, self.lag, self.universe = layout, len(later), Universe(returns)
        self.dates = pd.DatetimeIndex(returns.index)
        self.sessions = pd.DatetimeIndex(self.dates.append(later))
        place = {name: j for j, name in enumerate(returns.columns)}
        free = [place[name] for name in layout.links.free]
        y = pd.DataFrame(self.universe.y[:, free], self.dates, copy=False)
        self.sources = layout.features.sources(y, features, later)
        x, self.usable = layout.features.rows(self.sources, len(y) + 1, self.lag)
        start = int(self.usable.argmax())

        self.history = History(
            np.ascontiguousarray(y.to_numpy()),
            x,
            layout.links.free,
            self.dates,
            start,
            self.universe.newcomers(free, start),
            [feature.name for feature in layout.features.features],
        )
        # Where each column of the returns stands in a rebuilt matrix, or -1.
        self._places = np.full(returns.shape[1], -1)
        self._places[[place[name] for name in layout.links.series]] = range(
            len(layout.links.series)
        )

    @property
    def training_rows(self) -> int:
        return int(self.dates.searchsorted(self.layout.through, side="right"))

    @property
    def usable_rows(self) -> int:
        return int(self.usable[: self.training_rows].sum())

    def fit(
        self, horizons: Iterable[int], factors: pd.DataFrame | None = None
    ) -> dict[int, tuple[IteratedWhitener, Path]]:
        """Fit a chain for each horizon on the training rows alone, and lay it over all rows."""
        rows, half_life = self.training_rows, self.layout.spec.weight_half_life
        weights = self.usable[:rows].astype(float)
        if half_life:
            weights *= decay(half_life) ** np.arange(rows)[::-1]
        if factors is not None:
            if not any(w._takes_factor_returns for w in self.layout.chain()._walk()):
                raise SpecError("Factor returns need a factor stage, as in the factor preset.")
            factors = factors.reindex(self.dates[:rows])
        outcomes = Outcomes(self.history, 1, weights, self.lag, factors)
        return self.layout.chain()._fit_horizons(outcomes, list(horizons))

    def served(self, origin: int) -> Indices:
        """Return the columns of the returns that are forecast at that origin."""
        return np.flatnonzero(self.universe.eligible[origin] & (self._places >= 0))

    def arrange(self, form: Covariance, columns: Indices) -> Covariance:
        """Turn a chain's matrix into that of these columns of the returns."""
        form, places = self.layout.links.rebuild(form), self._places[columns]
        whole = len(places) == len(self.layout.links.series) and (np.diff(places) > 0).all()
        return form if whole else form.take(places)

    def arrange_rows(self, rows: Any, columns: Indices) -> Any:
        """The same for values whose last axis is the chain's series."""
        rebuilt = np.concatenate([rows, rows @ self.layout.links.weights.T], axis=-1)
        return rebuilt[..., self._places[columns]]

    def excluded(self, origin: int) -> dict[str, str]:
        eligible, names = self.universe.eligible[origin], self.universe.series
        return {
            names[j]: "it is not in this fit, and joins at the next"
            if eligible[j]
            else self.universe.reason(origin, int(j))
            for j in np.flatnonzero(~eligible | (self._places < 0))
        }

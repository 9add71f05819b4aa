"""The interface of every whitener."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from covcast._engine.history import (
    History,
    column_names,
    flatten_records,
    make_history,
)
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array, as_matrix, blocks
from covcast._numerics.checks import check_count
from covcast._numerics.matrices import diagonals
from covcast.errors import ConvergenceWarning, DataError, NotFittedError, SpecError
from covcast.solvers.report import FitReport
from covcast.whiteners.whitened import Whitened

LOG_2PI = float(np.log(2 * np.pi))
# Whiteners written for the first release use the older names. A subclass gets both, whichever it
# defines.
_OLDER_NAMES = {"learn": "_fit"} | {
    name: f"_{name}" for name in ("check", "path", "kind", "parameter_free", "sequential")
}


@dataclass(eq=False)
class Whitener(ABC):
    """Predicts the covariance of each row of y (N, n) from x (N, p) and from earlier rows.

    x lies in [-1, 1], and x[i] is known before y[i]. Rows are paired by position. y may also be a
    list of N arrays (count, n), for records that have several outcomes each.

    To write one, subclass this as a dataclass of settings, and give it `learn` and `path`.
    `register_whitener` names it for specs, and `stored` lists what `learn` sets.

    >>> from dataclasses import dataclass
    >>> from covcast.whiteners.paths import CovariancePath
    >>> @cc.register_whitener("diagonal-constant")
    ... @dataclass(eq=False)
    ... class DiagonalConstant(cc.Whitener):
    ...     stored = ("covariance_",)
    ...
    ...     def learn(self, outcomes):
    ...         self.covariance_ = np.diag(np.diagonal(outcomes.moment()))
    ...
    ...     def path(self, history):
    ...         return CovariancePath.of(history, lambda rows: self.covariance_)
    >>> model = cc.RiskModel({"stages": [{"kind": "diagonal-constant"}]}).fit(returns)
    >>> float(cc.RiskModel.from_bytes(model.to_bytes()).forecast(returns).correlation.A.B)
    0.0

    Class attributes:

    stored: the attributes that a stored model keeps beside the settings. They may hold numbers,
        text, arrays, whiteners, and lists and dicts of those. To rename one without changing the
        format, give a mapping from each stored name to its attribute. None keeps every attribute
        whose name ends in an underscore.
    parameter_free: whether it works without `fit`.
    sequential: whether it looks at earlier rows, so that their order matters.
    """

    kind: ClassVar[str]
    stored: ClassVar[Sequence[str] | Mapping[str, str] | None] = None
    parameter_free: ClassVar[bool] = False
    sequential: ClassVar[bool] = False
    _always_stored: ClassVar[tuple[str, ...]] = ("shape_", "columns_", "report_")
    _takes_factor_returns: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        own = dict(vars(cls))
        for names in _OLDER_NAMES.items():
            for given, twin in (names, names[::-1]):
                if given in own and twin not in own:
                    setattr(cls, twin, own[given])
        if "learn" in vars(cls) and "stored" not in own:
            # It may learn more than its parent declares.
            cls.stored = None
        if "path" in vars(cls) and "_path_like" not in own:
            # Its parent's short cut would go round the new `path`.
            cls._path_like = Whitener._path_like  # type: ignore[method-assign]

    def fit(
        self,
        y: ArrayLike,
        x: ArrayLike | None = None,
        horizon: int = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit to predict the average covariance of rows i to i + horizon - 1 from x[i]."""
        outcomes = self._outcomes(y, x, horizon, sample_weight)
        self.check(outcomes.raw.n)
        vars(self).pop("shape_", None)
        self.learn(outcomes)
        self.shape_ = [outcomes.raw.n, outcomes.raw.x.shape[1]]
        self.columns_ = [column_names(y), column_names(x)]
        return self

    def whiten(self, y: ArrayLike, x: ArrayLike | None = None) -> Whitened:
        """Whiten each row past the warm-up by the forecast made before it."""
        history = self._outcomes(y, x, 1, None).raw
        return Whitened(self._checked_path(history, y, x, 1).in_order())

    def score(
        self,
        y: ArrayLike,
        x: ArrayLike | None = None,
        horizon: int = 1,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the mean Gaussian log-likelihood of the rows past the warm-up.

        With a horizon, each forecast is scored on the next `horizon` rows.
        """
        outcomes = self._outcomes(y, x, horizon, sample_weight)
        return mean_log_likelihood(outcomes, self._checked_path(outcomes.raw, y, x, horizon))

    def predict(
        self, y: ArrayLike, x: ArrayLike | None = None, x_next: ArrayLike | None = None
    ) -> Array:
        """Return the (n, n) covariance of the row after the last, whose features are `x_next`."""
        path, row = self._next(y, x, x_next)
        covariance: Array = path.covariances(row)[0]
        return covariance

    def predict_mean(
        self, y: ArrayLike, x: ArrayLike | None = None, x_next: ArrayLike | None = None
    ) -> Array:
        """Return the (n,) mean of the row after the last: zero unless the model has a mean."""
        path, row = self._next(y, x, x_next)
        means = path.means(row)
        return np.zeros(path.history.n) if means is None else means[0]

    def check(self, n: int | None) -> None:  # noqa: B027
        """Raise SpecError for a bad setting, or one that cannot work for n series (if known)."""

    def learn(self, outcomes: Outcomes) -> Path | None:
        """Set the fitted attributes from the training `outcomes`.

        A whitener that has to build its path over `outcomes.history` anyway may return it, so that
        it is not built again.
        """
        return None

    @abstractmethod
    def path(self, history: History) -> Path:
        """Return the fitted forecasts over a history.

        That of row i may use `history.x[i]` and the rows of `history.y` before i, and no others.
        """

    def record_fit(self, report: FitReport) -> None:
        """Keep a solver's report as `report_`, and warn if it stopped short."""
        self.report_ = report
        if not report.converged:
            warnings.warn(
                f"The {self.kind} fit did not converge in {report.iterations} iterations. "
                "Raise max_iterations, or add a ridge.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def refuse_wider(self, n: int | None, most: int) -> None:
        """For `check`: raise SpecError if there are more than `most` series."""
        if n is not None and n > most:
            raise SpecError(
                f"The {self.kind} stage takes at most {most} series, and {n} are too many for it. "
                "Name fewer assets, or use the preset default."
            )

    def _path_like(self, history: History, like: Path) -> Path:
        """Return `path(history)`, taking from `like` whatever need not be computed again.

        `like` lies over the same outcomes. It is this stage's path at another horizon of the same
        fit, or its own path with other features in the last row, as a scenario needs.
        """
        return self.path(history)

    _check, _fit, _accept = check, learn, record_fit

    def _over(self, history: History) -> Path:
        return self.path(history)

    def _learn_path(self, outcomes: Outcomes) -> Path:
        path = self.learn(outcomes)
        # What an inherited `learn` returns knows nothing of a subclass's own `path`.
        nearest = next(c for c in type(self).__mro__ if {"learn", "path"} & vars(c).keys())
        return path if path and "learn" in vars(nearest) else self.path(outcomes.history)

    def _fit_horizons(
        self, outcomes: Outcomes, horizons: Sequence[int]
    ) -> dict[int, tuple[Self, Path]]:
        """Return, for each horizon, a fitted copy and its path over `outcomes.history`."""
        fits: dict[int, tuple[Self, Path]] = {}
        path = None
        for horizon in horizons:
            copy = self._clone()
            path = copy._learn_path(replace(outcomes, horizon=horizon, like=path))
            fits[horizon] = copy, path
        return fits

    def _state(self) -> dict[str, Any]:
        """Return the settings and what was learned, by their stored names."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        names = self._stored_names(name for name in vars(self) if name.endswith("_"))
        return state | {key: getattr(self, a) for key, a in names.items() if hasattr(self, a)}

    @classmethod
    def _restore(cls, state: Mapping[str, Any]) -> Self:
        settings = {field.name: state[field.name] for field in fields(cls) if field.name in state}
        restored = cls(**settings)
        for key, attribute in cls._stored_names(state.keys() - settings.keys()).items():
            if key in state:
                setattr(restored, attribute, state[key])
        return restored

    @classmethod
    def _stored_names(cls, undeclared: Iterable[str]) -> dict[str, str]:
        declared = undeclared if cls.stored is None else cls.stored
        names = dict(declared) if isinstance(declared, Mapping) else {n: n for n in declared}
        return names | {name: name for name in cls._always_stored}

    def _parts(self) -> list["Whitener"]:
        """Return the whiteners inside this one: the fitted ones, once there are any."""
        return []

    def _walk(self) -> Iterator["Whitener"]:
        yield self
        for part in self._parts():
            yield from part._walk()

    def _clone(self) -> Self:
        """Return an unfitted copy."""
        return type(self)(**{f.name: deepcopy(getattr(self, f.name)) for f in fields(self)})

    def _outcomes(self, y: Any, x: Any, horizon: int, sample_weight: Any) -> Outcomes:
        check_count("horizon", horizon)
        rows, features, owners = flatten_records(y, x)
        if owners is not None and (horizon > 1 or any(w.sequential for w in self._walk())):
            raise SpecError(
                "Records with several outcomes have no order in time, so they cannot be used "
                "with a horizon or a moving average."
            )
        history = make_history(rows, features)
        if sample_weight is None:
            return Outcomes(history, horizon, np.ones(len(history.y)))
        weights = as_matrix("sample_weight", sample_weight).ravel()
        if len(weights) != len(y) or not np.all(np.isfinite(weights) & (weights >= 0)):
            raise DataError(f"sample_weight must be {len(y)} finite numbers, none negative.")
        return Outcomes(history, horizon, weights if owners is None else weights[owners])

    def _next(self, y: Any, x: Any, x_next: Any) -> tuple[Path, slice]:
        history = make_history(*flatten_records(y, x)[:2], x_next)
        if x_next is None and history.x.shape[1]:
            raise DataError("x_next is needed: the features known before the row to predict.")
        return self._checked_path(history, y, x, 0), slice(len(history.y), len(history.y) + 1)

    def _checked_path(self, history: History, y: Any, x: Any, rows_needed: int) -> Path:
        if hasattr(self, "shape_"):
            if (shape := [history.n, history.x.shape[1]]) != self.shape_:
                raise DataError(
                    "Fitted on {} series and {} features, but given {} and {}.".format(
                        *self.shape_, *shape
                    )
                )
            for fitted, given in zip(self.columns_, map(column_names, (y, x)), strict=True):
                if fitted and given and fitted != given:
                    raise DataError(f"Fitted on the columns {fitted}, but given {given}.")
        elif self.parameter_free:
            self.check(history.n)
        else:
            raise NotFittedError(f"This {type(self).__name__} is not fitted; call fit first.")
        path = self.path(history)
        if len(history.y) < path.start + rows_needed:
            raise DataError(
                f"At least {path.start + rows_needed} rows are needed ({path.start} of them to "
                f"warm up), and y has {len(history.y)}."
            )
        return path


def mean_log_likelihood(outcomes: Outcomes, path: Path) -> float:
    """Score a path over `outcomes.history` on each origin's outcomes."""
    whitened, n = outcomes.after(path), outcomes.raw.n
    rows = whitened.origins
    z, pivots = (values[rows] for values in path.whitened)
    if outcomes.daily:
        distance = np.nansum(np.square(z), axis=1)
    else:
        parts = [diagonals(whitened.second_moments(part)).sum(axis=1) for part in blocks(rows, n)]
        distance = np.concatenate(parts)
    return float(whitened.weights @ (np.log(pivots).sum(axis=1) - distance / 2) - n * LOG_2PI / 2)

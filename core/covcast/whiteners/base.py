"""The interface of every whitener."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from covcast._engine.history import (
    History,
    as_matrix,
    column_names,
    flatten_records,
    make_history,
)
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array, blocks
from covcast._numerics.checks import check_count
from covcast._numerics.matrices import diagonals
from covcast.errors import ConvergenceWarning, DataError, NotFittedError, SpecError
from covcast.solvers.report import FitReport
from covcast.whiteners.whitened import Whitened

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(eq=False)
class Whitener(ABC):
    """Predicts the covariance of each row of y (N, n) from x (N, p) and from earlier rows.

    x lies in [-1, 1], and x[i] is known before y[i]. Rows are paired by position. y may also be a
    list of N arrays (count, n), for records that have several outcomes each.

    A subclass is a dataclass of settings with `_check`, `_fit` and `_path`. Whatever `_fit` learns
    goes in attributes whose names end in an underscore; those are what is stored.
    """

    _kind: ClassVar[str]
    # Whether it works without `fit`, and whether it looks at earlier rows.
    _parameter_free: ClassVar[bool] = False
    _sequential: ClassVar[bool] = False

    def fit(
        self,
        y: ArrayLike,
        x: ArrayLike | None = None,
        horizon: int = 1,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit to predict the average covariance of rows i to i + horizon - 1 from x[i]."""
        outcomes = self._outcomes(y, x, horizon, sample_weight)
        self._check(outcomes.raw.n)
        vars(self).pop("shape_", None)
        self._fit(outcomes)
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

    def _check(self, n: int | None) -> None:  # noqa: B027
        """Raise SpecError for a bad setting, or one that cannot work for n series."""

    def _fit(self, outcomes: Outcomes) -> None:  # noqa: B027
        """Learn the parameters."""

    @abstractmethod
    def _path(self, history: History) -> Path:
        """Lay the fitted whitener over a history."""

    def _over(self, history: History) -> Path:
        """Return `_path`, made once for each history."""
        return history.once(self, lambda: self._path(history))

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

    def _accept(self, report: FitReport) -> None:
        self.report_ = report
        if not report.converged:
            warnings.warn(
                f"The {self._kind} fit did not converge in {report.iterations} iterations. "
                "Raise max_iterations, or add a ridge.",
                ConvergenceWarning,
                stacklevel=4,
            )

    def _outcomes(self, y: Any, x: Any, horizon: int, sample_weight: Any) -> Outcomes:
        check_count("horizon", horizon)
        rows, features, owners = flatten_records(y, x)
        if owners is not None and (horizon > 1 or any(w._sequential for w in self._walk())):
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
        elif self._parameter_free:
            self._check(history.n)
        else:
            raise NotFittedError(f"This {type(self).__name__} is not fitted; call fit first.")
        path = self._path(history)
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

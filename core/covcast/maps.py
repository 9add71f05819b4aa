"""Maps of raw features into [-1, 1]. Fit them on training rows only."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
import pandas as pd

from covcast._numerics.arrays import Array, as_matrix
from covcast._numerics.checks import check_count
from covcast.errors import DataError, NotFittedError

Table = TypeVar("Table", Array, pd.DataFrame, "pd.Series[float]")
_SPREADS = 30.0


class FeatureMap(ABC):
    """Increasing and piecewise linear through `knots_` (k, p), and flat beyond them.

    Each column has its own map. NaN is ignored by `fit` and kept by `transform`.

    >>> cc.MinMaxMap().fit(np.array([10.0, 30.0])).transform(np.array([15.0, 99.0]))
    array([-0.5,  1. ])
    """

    _stored: ClassVar[tuple[str, ...]] = ("knots_",)

    def fit(self, x: Any) -> Self:
        values = as_matrix("x", x)
        if np.isinf(values).any() or np.isnan(values).all(axis=0).any():
            raise DataError("Every feature needs at least one value, and none may be infinite.")
        self.knots_ = self._knots(values)
        return self

    def transform(self, x: Table) -> Table:
        """Return x mapped into [-1, 1], in the shape and with the labels that it came with."""
        values = self._columns(x)
        mapped = np.empty(values.shape)
        for k, knots in enumerate(self.knots_.T):
            # Tied knots share the middle of their levels, so a constant feature maps to zero.
            points, first, count = np.unique(knots, return_index=True, return_counts=True)
            levels = (2 * first + count - 1) / (len(knots) - 1) - 1
            mapped[:, k] = np.interp(values[:, k], points, levels)
        mapped[np.isnan(values)] = np.nan
        return _like(x, mapped)

    def inverse_transform(self, x: Table) -> Table:
        """Return the raw values that map to x."""
        values, levels = self._columns(x), np.linspace(-1, 1, len(self.knots_))
        raw = [np.interp(values[:, k], levels, knots) for k, knots in enumerate(self.knots_.T)]
        return _like(x, np.column_stack(raw))

    def fit_transform(self, x: Table) -> Table:
        return self.fit(x).transform(x)

    @abstractmethod
    def _knots(self, values: Array) -> Array: ...

    def _columns(self, x: Any) -> Array:
        if not hasattr(self, "knots_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted; call fit first.")
        values = as_matrix("x", x)
        if values.shape[1] != self.knots_.shape[1]:
            raise DataError(f"Fitted on {self.knots_.shape[1]} features, given {values.shape[1]}.")
        return values


class QuantileMap(FeatureMap):
    """Twice the value's quantile among the training rows, less one, through `points` knots."""

    _stored = ("points", "knots_")

    def __init__(self, points: int = 1000) -> None:
        self.points = points

    def _knots(self, values: Array) -> Array:
        check_count("points", self.points, at_least=2)
        levels = np.linspace(0, 1, max(2, min(self.points, len(values))))
        ordered = [np.sort(column[~np.isnan(column)]) for column in values.T]
        return np.column_stack(
            [np.interp(levels * (len(o) - 1), range(len(o)), o) for o in ordered]
        )


class MinMaxMap(FeatureMap):
    """Linear from the training minimum to the training maximum."""

    def _knots(self, values: Array) -> Array:
        return np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])


class ClipMap(FeatureMap):
    """The value itself, cut off at -1 and 1."""

    def _knots(self, values: Array) -> Array:
        return np.outer([-1.0, 1.0], np.ones(values.shape[1]))


class SpreadMap(FeatureMap):
    """Linear through zero, and 1 at thirty times the training rows' root mean square.

    So it stays linear far beyond anything seen in training, whatever the feature's units.
    """

    def _knots(self, values: Array) -> Array:
        return np.outer([-_SPREADS, _SPREADS], np.sqrt(np.nanmean(values**2, axis=0)))


def _like(original: Table, values: Array) -> Table:
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(values, original.index, original.columns)
    if isinstance(original, pd.Series):
        return pd.Series(values[:, 0], original.index, name=original.name)
    return cast(Table, values.reshape(np.shape(original)))

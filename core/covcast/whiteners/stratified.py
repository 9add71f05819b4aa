"""The Laplacian regularised stratified predictor."""

from dataclasses import dataclass

import numpy as np

from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.checks import check_count, check_number
from covcast.errors import SpecError
from covcast.solvers.laplacian import fit_stratified
from covcast.whiteners.base import Whitener
from covcast.whiteners.paths import CovariancePath, History, Outcomes, Path

_MOST_SERIES, _MOST_STRATA = 50, 400


@register_whitener("stratified")
@dataclass(eq=False)
class StratifiedWhitener(Whitener):
    """One covariance for each stratum: a cell of the grid that cuts every feature into `bins`.

    The fit maximises the mean log-likelihood, less `smoothing` times the squared distances between
    the precisions of neighbouring strata, in units of the pooled covariance. It is convex.

    After `fit`, `covariances_` is (bins ** p, n, n), with the last feature's bin changing fastest.
    """

    bins: int = 6
    smoothing: float = 0.003

    stored = ("covariances_",)

    def check(self, n: int | None) -> None:
        check_count("bins", self.bins, at_least=2)
        check_number("smoothing", self.smoothing, positive=True)
        self.refuse_wider(n, _MOST_SERIES)

    def learn(self, outcomes: Outcomes) -> None:
        if (count := self.bins ** (p := outcomes.x.shape[1])) > _MOST_STRATA:
            raise SpecError(
                f"{self.bins} bins of {p} features make {count:,} strata, and the stratified stage "
                f"takes {_MOST_STRATA}. Use fewer bins or features."
            )
        root, moments = outcomes.whitened_moments()
        members = (self._strata(outcomes.x) == np.arange(count)[:, None]) * outcomes.weights
        cells = np.array(list(np.ndindex(*[self.bins] * p)))
        neighbours = np.abs(cells[:, None] - cells).sum(axis=2) == 1
        laplacian = np.diag(neighbours.sum(axis=1)) - neighbours.astype(float)
        precisions, report = fit_stratified(
            np.tensordot(members, moments, axes=1), members.sum(axis=1), laplacian, self.smoothing
        )
        self.covariances_: Array = root @ np.linalg.inv(precisions) @ root.T
        self.record_fit(report)

    def path(self, history: History) -> Path:
        return CovariancePath.of(
            history, lambda rows: self.covariances_[self._strata(history.x[rows])]
        )

    def _strata(self, x: Array) -> Indices:
        bins = np.clip(((x + 1) / 2 * self.bins).astype(np.intp), 0, self.bins - 1)
        return bins @ self.bins ** np.arange(x.shape[1])[::-1]

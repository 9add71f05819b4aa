"""The time-varying factor model, for wide panels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import DiagonalPath, Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.averages import decay, observed_mean
from covcast._numerics.checks import check_count, check_number, listing
from covcast._numerics.covariances import Covariance, LowRank
from covcast._numerics.matrices import gate
from covcast.errors import DataError, SingularError, SpecError
from covcast.solvers.exposures import principal_components, regress_exposures
from covcast.whiteners.base import Whitener
from covcast.whiteners.diagonal import require_variation
from covcast.whiteners.iterated import IteratedWhitener, check_parts
from covcast.whiteners.shrinkage import ShrinkageWhitener
from covcast.whiteners.volatility import VolatilityWhitener

# Exposures come from this many half-lives of rows.
_SPAN = 3
_LARGEST_DAY = 4.0
_FEWEST_FACTOR_ROWS = 60
# What is learned before the horizon matters.
_EXPOSURE_FIT = (
    *("scale_", "factors_", "unit_", "loadings_", "noise_"),
    *("score_root_", "residual_level_"),
)


@register_whitener("factor")
@dataclass(eq=False)
class FactorWhitener(Whitener):
    """Covariance B G_t B' + D_t, which is never formed whole.

    The exposures B are regressed, with weights that halve every `half_life` rows, on the factor
    returns given to `RiskModel.fit`, or else on `count` principal components (by default, those
    that stand out from noise). Each day's factor returns are then inferred from that day's row, so
    the given ones may be late. The chain `stages` forecasts their covariance G, and a
    VolatilityWhitener forecasts the specific variances D.

    After `fit`, `factors_` names the factors.

    >>> model = cc.RiskModel(cc.Spec([cc.FactorWhitener(count=1)]), [1]).fit(returns)
    >>> model.forecast(returns).factors.exposures.shape
    (3, 1)
    """

    stages: Sequence[Whitener] = field(
        default_factory=lambda: [VolatilityWhitener(), ShrinkageWhitener(30)]
    )
    count: int | None = None
    half_life: float = 375.0

    stored = (*_EXPOSURE_FIT, "specific_", "chain_")
    sequential = _takes_factor_returns = True

    def check(self, n: int | None) -> None:
        check_parts("stages", self.stages, None)
        check_number("half_life", self.half_life, positive=True, at_most=1e12)
        if self.count is not None:
            check_count("count", self.count)
        if n is not None and n <= (self.count or 1):
            raise SpecError(f"A factor model needs more series than factors, and there are {n}.")

    def learn(self, outcomes: Outcomes) -> Path:
        like = outcomes.like if isinstance(outcomes.like, _FactorPath) else None
        if like is None:
            scores, residuals = self._learn_exposures(outcomes)
        else:
            scores, residuals = like.scores.history, like.specific.history
            for name in _EXPOSURE_FIT:
                setattr(self, name, getattr(like.fit, name))
        self.specific_ = VolatilityWhitener(series_ridge=None)
        specific = self.specific_.learn(outcomes.of(residuals, self.kind, like and like.specific))
        self.chain_ = IteratedWhitener([stage._clone() for stage in self.stages])
        self.chain_.check(len(self.factors_))
        common = self.chain_.learn(outcomes.of(scores, self.kind, like and like.scores))
        return _FactorPath(self, outcomes.history, common, specific)

    def path(self, history: History) -> Path:
        scores, residuals = self._infer(history)
        return _FactorPath(self, history, self.chain_.path(scores), self.specific_.path(residuals))

    def _path_like(self, history: History, like: Path) -> Path:
        assert isinstance(like, _FactorPath)
        scores, residuals = (
            path.history if history is like.history else replace(path.history, x=history.x)
            for path in (like.scores, like.specific)
        )
        common = self.chain_._path_like(scores, like.scores)
        specific = self.specific_._path_like(residuals, like.specific)
        return _FactorPath(self, history, common, specific)

    def _learn_exposures(self, outcomes: Outcomes) -> tuple[History, History]:
        """Return the histories of the factors and of what they leave."""
        y = outcomes.training[-max(int(_SPAN * self.half_life), _FEWEST_FACTOR_ROWS) :]
        weights = decay(self.half_life) ** np.arange(len(y))[::-1]
        weights /= weights.sum()
        u, self.scale_ = _standardise(y, weights, outcomes.history)
        # Calm and wild days say equally much about exposures.
        calm = 1 / np.maximum(observed_mean(u**2, axis=1, default=1.0), 0.5)
        factors, known = self._factor_returns(outcomes, u, weights * calm / (weights @ calm))
        weights = (weights * calm)[known] / (weights * calm)[known].sum()
        self.unit_ = _root((factors.T * weights) @ factors, self.factors_)
        self.loadings_, self.noise_ = regress_exposures(
            u[known], factors @ np.linalg.inv(self.unit_), weights
        )
        if outcomes.factor_returns is None:
            # Components are made from the same series, so each takes up one series' own noise.
            self.noise_ *= u.shape[1] / (u.shape[1] - len(self.factors_))

        scores, residuals = self._infer(outcomes.history)
        recent = slice(len(outcomes.row_weights) - len(y), len(outcomes.row_weights))
        seen = np.nan_to_num(scores.y[recent][known])
        self.score_root_ = _root((seen.T * weights) @ seen, self.factors_)
        left = residuals.y[recent][known]
        marks = np.isfinite(left)
        squares = weights @ np.minimum(np.nan_to_num(left) ** 2, _LARGEST_DAY**2)
        self.residual_level_ = (squares + 1e-6 * self.noise_) / (weights @ marks + 1e-6)
        return scores, residuals

    def _parts(self) -> list[Whitener]:
        return [self.chain_, self.specific_] if hasattr(self, "chain_") else list(self.stages)

    def _factor_returns(
        self, outcomes: Outcomes, u: Array, weights: Array
    ) -> tuple[Array, Indices]:
        """Return the factor returns, and the positions in u of the rows that have them."""
        if outcomes.factor_returns is None:
            if (self.count or 1) >= len(u):
                raise DataError(f"{len(u)} rows are too few for {self.count} factors.")
            components = principal_components(u, weights, self.count)
            self.factors_ = [f"PC{k + 1}" for k in range(components.shape[1])]
            # In units of a typical series' return.
            unit = np.median(self.scale_) / np.sqrt(u.shape[1])
            return components * unit, np.arange(len(u))
        self.factors_ = list(outcomes.factor_returns.columns)
        given = outcomes.factor_returns.to_numpy()[-len(u) :]
        known = np.flatnonzero(np.isfinite(given).all(axis=1))
        if len(known) < _FEWEST_FACTOR_ROWS or u.shape[1] <= given.shape[1]:
            raise DataError(
                f"Regressing on {listing(self.factors_)} needs more series than factors, and "
                f"{_FEWEST_FACTOR_ROWS} of the last {len(u)} days with every factor's return. "
                f"There are {u.shape[1]} series and {len(known)} such days."
            )
        return given[known], known

    def _infer(self, history: History) -> tuple[History, History]:
        """Return the histories of the factors' posterior means and of what they leave."""
        u, loadings = history.y / self.scale_, self.loadings_
        missing, weighted = np.isnan(u), loadings / self.noise_[:, None]
        k = loadings.shape[1]
        information = np.eye(k) + weighted.T @ loadings
        if missing.any():
            each = (weighted[:, :, None] * loadings[:, None, :]).reshape(history.n, -1)
            information = information - (missing @ each).reshape(-1, k, k)

        def infer(values: Array) -> Array:
            return np.linalg.solve(information, (values @ weighted)[:, :, None])[:, :, 0]

        # One series' jump is its own news: a second pass leaves most of it out of the factors.
        values = np.nan_to_num(u)
        fitted = infer(values) @ loadings.T * ~missing
        excess = (values - fitted) / np.sqrt(self.noise_)
        size = np.abs(excess).sum(axis=1, keepdims=True) / np.maximum(
            (~missing).sum(axis=1, keepdims=True), 1
        )
        bound = 2 * _LARGEST_DAY * size
        scores = infer(fitted + np.clip(excess, -bound, bound) * np.sqrt(self.noise_))
        scores[missing.all(axis=1)] = np.nan
        residuals = replace(history, y=u - scores @ loadings.T)
        return history.with_outcomes(scores, history.start, self.factors_), residuals


def _standardise(y: Array, weights: Array, history: History) -> tuple[Array, Array]:
    """Return y in units of each series' volatility, its largest days cut off, and the units."""
    marks, scale = np.isfinite(y), np.full(y.shape[1], np.inf)
    for _ in range(2):
        squares = (
            np.nan_to_num(np.clip(y, -2 * _LARGEST_DAY * scale, 2 * _LARGEST_DAY * scale)) ** 2
        )
        scale = np.sqrt(require_variation(weights @ squares, history) / (weights @ marks))
    u = y / scale
    bound = _LARGEST_DAY * np.sqrt(np.maximum(observed_mean(u**2, axis=1, default=1.0), 1.0))
    return np.clip(u, -bound[:, None], bound[:, None]), scale


def _root(covariance: Array, names: Sequence[str]) -> Array:
    """Return the symmetric square root."""
    checked = gate(covariance[None], names, lambda _: "of the factors")[0]
    values, vectors = np.linalg.eigh(checked)
    root: Array = vectors * np.sqrt(values) @ vectors.T
    return root


class _FactorPath(Path):
    # L is the symmetric root that LowRank whitens by.
    triangular = False

    def __init__(
        self, fit: FactorWhitener, history: History, scores: Path, specific: DiagonalPath
    ) -> None:
        super().__init__(history, max(scores.start, specific.start))
        self.fit, self.scores, self.specific = fit, scores, specific
        self._names = tuple(fit.factors_)
        # Posterior means and residuals are smaller than the truth, so their forecasts are used
        # relative to their size in training.
        self._exposures = fit.loadings_ @ np.linalg.inv(fit.unit_) * fit.scale_[:, None]
        self._to_factors = fit.unit_ @ np.linalg.inv(fit.score_root_)
        self._to_specific = fit.noise_ / fit.residual_level_ * fit.scale_**2

    def forms(self, rows: slice) -> list[Covariance]:
        scores = self.scores.covariances(rows)
        factors = gate(
            self._to_factors @ scores @ self._to_factors.T, self._names, self.namer(rows)
        )
        specific = self._to_specific / np.square(self.specific.scales(rows))
        if not (sound := np.isfinite(specific) & (specific > 0)).all():
            row, j = np.argwhere(~sound)[0]
            raise SingularError(
                f"The specific variance of {self.history.series[j]} {self.namer(rows)(row)} is "
                f"{specific[row, j]}."
            )
        return [
            LowRank(self._exposures, factor, own, self._names)
            for factor, own in zip(factors, specific, strict=True)
        ]

    def factors(self, rows: slice) -> Array:
        return np.stack([form.whiten(np.eye(self.history.n)) for form in self.forms(rows)])

    def transform(self, rows: slice) -> tuple[Array, Array]:
        z, pivots = (
            self.history.scored[rows].copy(),
            np.ones((rows.stop - rows.start, self.history.n)),
        )
        for row, form in enumerate(self.forms(rows)):
            if len(seen := np.flatnonzero(np.isfinite(z[row]))):
                part = form.take(seen)
                z[row, seen] = part.whiten(z[row, seen])
                pivots[row, seen] = np.exp(-0.5 * part.log_det / len(seen))
        return z, pivots

"""The regression whitener."""

from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, with_intercept
from covcast._numerics.checks import check_choice, check_count, check_number, listing
from covcast._numerics.matrices import diagonals
from covcast.errors import SingularError
from covcast.solvers.cone_newton import Design
from covcast.solvers.gram import unpacking
from covcast.solvers.regression import Penalties, fit_regression, require_regression_memory
from covcast.whiteners.base import Whitener
from covcast.whiteners.diagonal import require_variation

_RANK_TOLERANCE = 1e-9


@register_whitener("regression")
@dataclass(eq=False)
class RegressionWhitener(Whitener):
    """L(x) affine in x: diag L = A x + b, which stays above `epsilon`, and offdiag L = C x + d.

    The fit maximises the mean log-likelihood less these penalties, with no factor 1/2:

    ridge: ||A||^2 + ||C||^2.
    offset_ridge: ||b - 1||^2 + ||d||^2, which pulls toward the identity. For later stages.
    trace: the mean trace of the precision.
    group_lasso: the sum over features of the norm of their coefficients. Drops features.
    nuclear: the sum of the singular values of (A; C). Leaves a few latent factors.
    row_sparsity: the sum over off-diagonal entries of the norm of their coefficients.

    bandwidth: how many diagonals below the main one may be other than zero.
    mean: also fit L(x)' mean = E x + f, less `mean_ridge` * ||E||^2.
    standardize: fit in units of each series' root mean square, so that the penalties and
        `epsilon` mean the same whatever the units of y.

    After `fit`: `coef_` is (p + 1, n, n), with L(x) = coef_[0] + sum_k x[k] coef_[k + 1];
    `mean_coef_` is (p + 1, n) or None; and `report_` is the solver's report.

    >>> y, x = returns[1:], cc.QuantileMap().fit_transform(vix[:-1])  # yesterday's VIX
    >>> w = cc.RegressionWhitener(ridge=0.075, standardize=True).fit(y, x)
    >>> calm, wild = (w.predict(y, x, x_next=[vix_quantile]) for vix_quantile in (-1, 1))
    >>> bool(wild[0, 0] > calm[0, 0])
    True
    """

    epsilon: float = 1e-6
    ridge: float = 0.0
    offset_ridge: float = 0.0
    _: KW_ONLY
    trace: float = 0.0
    group_lasso: float = 0.0
    nuclear: float = 0.0
    row_sparsity: float = 0.0
    bandwidth: int | None = None
    mean: bool = False
    mean_ridge: float = 0.0
    standardize: bool = False
    max_iterations: int | None = None

    stored = ("coef_", "mean_coef_")

    @property
    def rank_(self) -> int:
        """The rank of (A; C): how many latent factors L depends on."""
        return len(self.latent_factors_)

    @property
    def latent_factors_(self) -> Array:
        """V as (rank, p), with orthonormal rows: the latent factors are V x."""
        slopes = self.coef_[1:].reshape(-1, self.coef_[0].size)
        left, values, _ = np.linalg.svd(slopes, full_matrices=False)
        factors: Array = left.T[values > _RANK_TOLERANCE * np.linalg.norm(self.coef_)]
        return factors * np.where(factors.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)

    @property
    def latent_coef_(self) -> Array:
        """(rank, n, n), with L(x) = coef_[0] + sum_r (V x)[r] latent_coef_[r]."""
        return np.tensordot(self.latent_factors_, self.coef_[1:], axes=1)

    def check(self, n: int | None) -> None:
        check_number("epsilon", self.epsilon, positive=True)
        for field in fields(Penalties):
            check_number(field.name, getattr(self, field.name))
        check_choice("mean", self.mean, (False, True))
        check_choice("standardize", self.standardize, (False, True))
        if self.bandwidth is not None:
            check_count("bandwidth", self.bandwidth, at_least=0)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)

    def learn(self, outcomes: Outcomes) -> None:
        n, p = outcomes.raw.n, outcomes.x.shape[1]
        penalties = Penalties(**{f.name: getattr(self, f.name) for f in fields(Penalties)})
        require_regression_memory(len(outcomes.x), n, p, penalties)
        # A constant feature can share a penalty on the intercept; otherwise it is left at zero.
        used = outcomes.varying | bool(self.offset_ridge or self.row_sparsity)
        x = outcomes.x if used.all() else outcomes.x[:, used]
        design = Design(with_intercept(x), outcomes.weights)
        gram = outcomes.gram(design.products, constant=self.mean)

        variances = require_variation(gram[np.diagonal(unpacking(n)), 0], outcomes.history)
        scale = np.ones(n + self.mean)
        if self.standardize:
            scale[:n] = variances**-0.5
            gram *= np.outer(scale, scale)[np.tril_indices(len(scale))][:, None]
        fit = fit_regression(
            gram,
            design,
            penalties,
            epsilon=self.epsilon,
            mean=self.mean,
            bandwidth=self.bandwidth,
            max_iterations=self.max_iterations,
        )
        if len(names := np.array(outcomes.history.series)[fit.unbounded]):
            raise SingularError(
                f"The fit has no optimum: {listing(names)} "
                f"can be predicted exactly from the later series in these {len(x)} rows. Drop a "
                "redundant series, add rows, or set ridge and offset_ridge."
            )

        self.coef_ = np.zeros((p + 1, n, n))
        self.coef_[np.r_[True, used]] = fit.coef * scale[:n, None]
        self.mean_coef_ = None
        if fit.mean_coef is not None:
            self.mean_coef_ = np.zeros((p + 1, n))
            self.mean_coef_[np.r_[True, used]] = fit.mean_coef
        self.record_fit(fit.report)

    def path(self, history: History) -> Path:
        return _AffinePath(history, self.coef_, self.mean_coef_)


class _AffinePath(Path):
    def __init__(self, history: History, coef: Array, mean_coef: Array | None) -> None:
        super().__init__(history)
        self._coef, self._mean_coef = coef, mean_coef

    def _u(self, rows: slice) -> Array:
        return with_intercept(self.history.x[rows])

    def factors(self, rows: slice) -> Array:
        return np.tensordot(self._u(rows), self._coef, axes=1)

    def shifts(self, rows: slice) -> Array | None:
        return None if self._mean_coef is None else self._u(rows) @ self._mean_coef

    def transform(self, rows: slice) -> tuple[Array, Array]:
        u, y, shifts = self._u(rows), self.history.scored[rows], self.shifts(rows)
        if np.isnan(y).any():
            return super().transform(rows)
        z = np.einsum("tk,ktj->tj", u, y @ self._coef)
        return z if shifts is None else z - shifts, u @ diagonals(self._coef)

"""The fit of the regression whitener: L(x) affine in x, with an optional affine L(x)' mean."""

from dataclasses import dataclass

import numpy as np

from covcast._numerics.arrays import Array, Mask, require_memory
from covcast.solvers.admm import Prox, solve_admm
from covcast.solvers.cone_newton import Design, make_feasible, slack, solve_diagonals
from covcast.solvers.elimination import BandedElimination, Elimination
from covcast.solvers.gram import pairs, unpack_reversed, unpacking
from covcast.solvers.norms import GroupNorms, Norm, NuclearNorm
from covcast.solvers.report import FitReport

# Added to the Gram matrix's diagonal, relative to each series' variance, so that duplicate
# features can be factored. A solution that this term holds back has no optimum without it.
_JITTER = 1e-12
_UNBOUNDED = 1e-3
_NEWTON_STEPS = 100
_ADMM_STEPS = 20_000


@dataclass(frozen=True)
class Penalties:
    """Weights of the regularisers, as `RegressionWhitener` defines them."""

    ridge: float = 0.0
    offset_ridge: float = 0.0
    trace: float = 0.0
    group_lasso: float = 0.0
    nuclear: float = 0.0
    row_sparsity: float = 0.0
    mean_ridge: float = 0.0


@dataclass(frozen=True)
class RegressionFit:
    """`coef` is (q, n, n) and `mean_coef` is (q, n). `unbounded` marks columns with no optimum."""

    coef: Array
    mean_coef: Array | None
    report: FitReport
    unbounded: Mask


def require_regression_memory(rows: int, n: int, p: int, penalties: Penalties) -> None:
    """Refuse a fit whose Gram matrix and working arrays cannot be held."""
    q = p + 1
    coupled = len(_norms(penalties, 1, 2))
    require_memory(
        (1.25 + bool(coupled)) * (n * q) ** 2
        + (4 + 50 * coupled) * n * n * q
        + rows * (4 * n + 3 * pairs(q)),
        f"A regression fit of {n:,} series on {p:,} features and {rows:,} rows",
        "Use fewer series or features.",
    )


def fit_regression(
    packed: Array,
    design: Design,
    penalties: Penalties,
    *,
    epsilon: float,
    mean: bool = False,
    bandwidth: int | None = None,
    max_iterations: int | None = None,
) -> RegressionFit:
    """Solve the paper's fitting problem, given the packed Gram matrix of the outcomes.

    With `mean`, the outcomes must carry a last series that is constantly one.
    """
    problem = _Smooth(packed, design, penalties, epsilon, mean, bandwidth)
    norms = _norms(penalties, problem.n, problem.q)
    if norms:
        start = np.zeros((problem.q, problem.n, problem.n))
        start[0] = np.diag((problem.variances[::-1][: problem.n] + 1e-300) ** -0.5)
        coef, steps, converged = solve_admm(
            problem.prox, norms, start, max_iterations or _ADMM_STEPS
        )
        own = np.arange(problem.n)
        coef[:, own, own] = make_feasible(coef[:, own, own].T, epsilon).T
        converged &= problem.converged
    else:
        coef = problem.prox(0.0, max_iterations or _NEWTON_STEPS)(np.zeros(0))
        steps, converged = problem.steps, problem.converged

    theta = np.diagonal(coef, axis1=1, axis2=2).T
    objective = problem.value(coef, at_solution=not norms) + sum(g.value(coef) for g in norms)
    active = int((slack(theta, epsilon) < 1e-7 * theta[:, 0]).sum())
    report = FitReport(converged, steps, objective, active)
    return RegressionFit(coef, problem.mean_coef(), report, problem.unbounded())


def _norms(penalties: Penalties, n: int, q: int) -> list[Norm]:
    norms: list[Norm] = []
    if penalties.row_sparsity:
        norms.append(GroupNorms.by_off_diagonal_entry(penalties.row_sparsity, n))
    if penalties.group_lasso and q > 1:
        norms.append(GroupNorms.by_feature(penalties.group_lasso, q))
    # The result is read from the last norm's copy, and a low rank cannot be imposed afterwards.
    if penalties.nuclear and q > 1:
        norms.append(NuclearNorm(penalties.nuclear))
    return norms


class _Smooth:
    """The log-likelihood, the quadratic penalties and the constraint. Keeps its last solution."""

    def __init__(
        self,
        packed: Array,
        design: Design,
        penalties: Penalties,
        epsilon: float,
        mean: bool,
        bandwidth: int | None,
    ) -> None:
        self._packed, self._design, self._penalties = packed, design, penalties
        self._epsilon, self._bandwidth, self._lead = epsilon, bandwidth, int(mean)
        self._m = int(np.sqrt(2 * len(packed)))
        self.n, self.q = self._m - self._lead, design.u.shape[1]
        self.variances: Array = packed[np.diagonal(unpacking(self._m)), 0][::-1]
        self._theta: Array | None = None
        self.steps, self.converged = 0, False

    def prox(self, rho: float, max_steps: int = _NEWTON_STEPS) -> Prox:
        """Return the map from v to the minimiser with rho ||coef - v||^2 / 2 added."""
        gram = self._gram(rho)
        if self._bandwidth is None or self._bandwidth >= self.n - 1:
            columns: Elimination | BandedElimination = Elimination(gram, self.n)
        else:
            columns = BandedElimination(gram, self.n, self._bandwidth)

        def solve(target: Array) -> Array:
            linear: Array = np.zeros((self.n, self.q))
            rest = None
            if rho:
                linear, rest = columns.reduce(self._to_blocks(rho * target))
            linear[:, 0] += 2 * self._penalties.offset_ridge
            self._theta, self.steps, self.converged = solve_diagonals(
                self._design, columns.quadratic, linear, self._epsilon, max_steps, self._theta
            )
            self._quadratic, self._blocks = columns.quadratic, columns.expand(self._theta, rest)
            return np.ascontiguousarray(self._blocks[self._lead :][::-1, :, ::-1].swapaxes(0, 1))

        return solve

    def value(self, coef: Array, at_solution: bool) -> float:
        """Return the smooth objective; at the solution the Schur complements give it cheaply."""
        theta = np.diagonal(coef, axis1=1, axis2=2).T[::-1]
        if at_solution:
            quadratic = np.einsum("ja,jab,jb->", theta, self._quadratic, theta)
        else:
            blocks = self._to_blocks(coef)
            blocks[: self._lead] = self._blocks[: self._lead]
            flat = blocks.reshape(-1, self.n)
            quadratic = np.vdot(flat, self._gram(0.0).reshape(len(flat), -1) @ flat)
        diagonal = theta @ self._design.u.T
        log_det = (np.log(diagonal, out=diagonal) @ self._design.weights).sum()
        offset = self._penalties.offset_ridge * (self.n - 2 * theta[:, 0].sum())
        return float(quadratic / 2 - log_det + offset)

    def mean_coef(self) -> Array | None:
        return -self._blocks[0, :, ::-1] if self._lead else None

    def unbounded(self) -> Mask:
        held = _JITTER * self.variances @ np.square(self._blocks).sum(axis=1)
        marks: Mask = ~(held[::-1] < _UNBOUNDED)
        return marks

    def _gram(self, rho: float) -> Array:
        weights, identity = self._penalties, np.eye(self.q)
        slopes = np.diag(np.arange(self.q) > 0)
        added = np.empty((self._m, self.q, self.q))
        added[: self._lead] = 2 * weights.mean_ridge * slopes
        added[self._lead :] = rho * identity + 2 * (
            weights.ridge * slopes
            + weights.offset_ridge * (identity - slopes)
            + weights.trace * self._design.second_moment
        )
        gram = unpack_reversed(self._packed, self._m, self.q)
        own = np.arange(self._m)
        gram[own, :, own, :] += added + _JITTER * self.variances[:, None, None] * identity
        return gram

    def _to_blocks(self, coef: Array) -> Array:
        blocks = np.zeros((self._m, self.q, self.n))
        blocks[self._lead :] = coef.swapaxes(0, 1)[::-1, :, ::-1]
        return blocks

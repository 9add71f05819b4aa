"""Naive transcriptions of the paper's formulas, and seeded problems to try them on."""

import cvxpy as cp
import numpy as np


def simulate(rows, n, p, seed=0, strength=0.5):
    """Return y, x and the true covariances of a regression whitener."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (rows, p))
    coef = np.tril(random.normal(0, 0.3, (p + 1, n, n)))
    coef[1:] /= max(p, 1)
    slopes = random.dirichlet(np.ones(p), n).T * random.choice([-1, 1], (p, n)) if p else 0
    own = np.arange(n)
    coef[0, own, own], coef[1:, own, own] = 1.0, strength * slopes
    factors = coef[0] + np.tensordot(x, coef[1:], 1)
    y = np.linalg.solve(factors.mT, random.normal(size=(rows, n, 1)))[:, :, 0]
    return y, x, np.linalg.inv(factors @ factors.mT)


def log_likelihood(y, covariance):
    quadratic = y @ np.linalg.solve(covariance, y)
    return -(len(y) * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1] + quadratic) / 2


class RegressionProblem:
    """The fitting problem of a RegressionWhitener's settings, in CVXPY."""

    def __init__(self, w, y, x, weights=None):
        (rows, n), p = y.shape, x.shape[1]
        weights = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
        u = np.column_stack([np.ones(rows), x])
        band = n if w.bandwidth is None else w.bandwidth
        self.entries = [(i, j) for j in range(n) for i in range(j, min(n, j + band + 1))]
        self.coef, self.nu = cp.Variable((p + 1, len(self.entries))), cp.Variable((p + 1, n))
        cost, constraints, root = 0, [], np.sqrt(weights)
        for j in range(n):
            own = self.coef[:, self.entries.index((j, j))]
            z = sum(
                (u * y[:, [i]]) @ self.coef[:, k]
                for k, (i, column) in enumerate(self.entries)
                if column == j
            )
            z = z - u @ self.nu[:, j] if w.mean else z
            cost += cp.sum_squares(cp.multiply(root, z)) / 2 - weights @ cp.log(u @ own)
            constraints.append((cp.norm1(own[1:]) if p else 0) <= own[0] - w.epsilon)
        identity = np.array([i == j for i, j in self.entries], float)
        terms = [
            (w.offset_ridge, lambda: cp.sum_squares(self.coef[0] - identity)),
            (w.trace, lambda: cp.sum_squares((u * root[:, None]) @ self.coef)),
            (
                w.row_sparsity * (n > 1),
                lambda: cp.sum(cp.norm(self.coef[:, identity == 0], axis=0)),
            ),
        ]
        if p:
            terms += [
                (w.ridge, lambda: cp.sum_squares(self.coef[1:])),
                (w.group_lasso, lambda: cp.sum(cp.norm(self.coef[1:], axis=1))),
                (w.mean_ridge, lambda: cp.sum_squares(self.nu[1:])),
            ]
        cost += sum(weight * term() for weight, term in terms if weight)
        self.cost = cost
        if p and w.nuclear:
            # The nuclear norm in its variational form: many small cones solve far faster than one.
            scale = cp.Variable((len(self.entries),) * 2, PSD=True)
            bound = sum(cp.matrix_frac(self.coef[k + 1], scale) for k in range(p))
            cost = cost + w.nuclear * (cp.trace(scale) + bound) / 2
            self.cost = self.cost + w.nuclear * cp.normNuc(self.coef[1:])
        self.problem = cp.Problem(cp.Minimize(cost), constraints)

    def optimum(self):
        self.problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        return self.problem.value

    def value_at(self, w):
        self.coef.value = np.column_stack([w.coef_[:, i, j] for i, j in self.entries])
        self.nu.value = w.mean_coef_ if w.mean else np.zeros(self.nu.shape)
        return self.cost.value

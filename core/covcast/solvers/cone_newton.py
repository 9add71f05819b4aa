"""Newton's method for the diagonal of the regression whitener, batched over columns.

Each column minimises  -sum_t w_t log(theta'u_t) + theta'S theta / 2 - c'theta  over
theta = (b, a), subject to ||a||_1 <= b - epsilon.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.gram import feature_products, unpacking

# The Newton decrement is twice the remaining gain, and one more step is taken after it is met.
_TOLERANCE = 1e-9
# While no theta'u falls by more than this share, the logarithm's curvature stays below twice the
# quadratic model's, so every step descends and no line search is needed.
_LARGEST_FALL = 0.6
# After a step with a smaller decrement, the Hessian has hardly moved and serves once more.
_NEAR = 1e-4


@dataclass(frozen=True)
class Design:
    """The rows u = (1, x) of a fit, as (T, q), and their weights, which sum to one."""

    u: Array
    weights: Array

    @cached_property
    def products(self) -> Array:
        return feature_products(self.u, self.weights)

    @cached_property
    def second_moment(self) -> Array:
        moment: Array = self.products.sum(axis=1)[unpacking(self.u.shape[1])]
        return moment


def solve_diagonals(
    design: Design,
    quadratic: Array,
    linear: Array,
    epsilon: float,
    max_iterations: int,
    start: Array | None = None,
) -> tuple[Array, int, bool]:
    """Return theta (n, q), the steps taken, and whether every column converged.

    `quadratic` is S as (n, q, q), `linear` is c as (n, q), and `start` must be feasible.
    """
    n, q = linear.shape
    theta = _best_constant(quadratic, linear, epsilon) if start is None else start.copy()
    rows, square = design.u.T, unpacking(q)
    weighted_rows = design.products[square[0]]
    todo, near = np.arange(n), np.zeros(n, dtype=bool)
    inverse = 1.0 / (theta @ rows)
    scratch = np.empty_like(inverse)
    for iteration in range(1, max_iterations + 1):
        point, curvature, work = theta[todo], quadratic[todo], scratch[: len(todo)]
        if start is None and iteration == 1:
            # At a constant diagonal, the derivatives need no pass over the rows.
            pull = design.second_moment[0] / point[:, :1]
            barrier: Array = design.second_moment / point[:, :1, None] ** 2
        else:
            pull = inverse @ weighted_rows.T
            if not near.all():
                barrier = (np.square(inverse, out=work) @ design.products.T)[:, square]
        gradient = (curvature @ point[:, :, None])[:, :, 0] - linear[todo] - pull
        hessian = barrier + curvature
        step = _model_minimum(point, gradient, hessian, epsilon) - point
        decrement = (step[:, None, :] @ hessian @ step[:, :, None])[:, 0, 0]

        fall = -np.multiply(np.matmul(step, rows, out=work), inverse, out=work).min(axis=1)
        theta[todo] = point + step * (_LARGEST_FALL / np.maximum(fall, _LARGEST_FALL))[:, None]
        left = ~(decrement < _TOLERANCE)
        todo, barrier, near = todo[left], barrier[left], ((decrement < _NEAR) & ~near.all())[left]
        if not len(todo):
            return make_feasible(theta, epsilon), iteration, True
        inverse = inverse[: len(todo)]
        np.reciprocal(np.matmul(theta[todo], rows, out=inverse), out=inverse)
    return make_feasible(theta, epsilon), max_iterations, False


def slack(theta: Array, epsilon: float) -> Array:
    """Return b - epsilon - ||a||_1 for each column."""
    room: Array = theta[:, 0] - epsilon - np.abs(theta[:, 1:]).sum(axis=1)
    return room


def make_feasible(theta: Array, epsilon: float) -> Array:
    """Raise b, in place, wherever rounding has left the constraint violated."""
    theta[:, 0] = np.maximum(
        theta[:, 0], (epsilon + np.abs(theta[:, 1:]).sum(axis=1)) * (1 + 1e-15)
    )
    return theta


def _best_constant(quadratic: Array, linear: Array, epsilon: float) -> Array:
    s, c = quadratic[:, 0, 0], linear[:, 0]
    theta = np.zeros(linear.shape)
    theta[:, 0] = np.maximum((c + np.sqrt(c * c + 4 * s)) / (2 * s), epsilon)
    return theta


def _model_minimum(point: Array, gradient: Array, hessian: Array, epsilon: float) -> Array:
    """Minimise each column's quadratic model over the constraint set, exactly."""
    q = point.shape[1]
    # Duplicate features leave the Hessian singular. Damping changes the path, not the optimum.
    hessian = hessian + 1e-12 * hessian[:, :1, :1] * np.eye(q)
    target: Array = point - np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
    outside = np.flatnonzero(slack(target, epsilon) < 0)
    if len(outside):
        from scipy.optimize import nnls

        # The set is epsilon e_0 plus the cone spanned by e_0 and e_0 +- e_k, so projecting on it
        # in the Hessian's norm is a non-negative least-squares problem.
        rays = np.hstack([np.eye(q), -np.eye(q)[:, 1:]])
        rays[0] = 1.0
        target[outside, 0] -= epsilon
        roots = np.linalg.cholesky(hessian[outside]).mT
        images, goals = roots @ rays, (roots @ target[outside, :, None])[:, :, 0]
        amounts = [nnls(a, b, maxiter=100 * q)[0] for a, b in zip(images, goals, strict=True)]
        target[outside] = np.array(amounts) @ rays.T
        target[outside, 0] += epsilon
    return target

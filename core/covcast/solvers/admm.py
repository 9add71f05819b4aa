"""Consensus ADMM: a smooth problem that can be solved exactly, plus norms with proximal maps."""

from collections.abc import Callable, Sequence

import numpy as np

from covcast._numerics.arrays import Array
from covcast.solvers.norms import Norm

_TOLERANCE = 1e-9
_MEMORY = 10
_REBALANCE_EVERY = 25
_MOST_REBALANCES = 20

Prox = Callable[[Array], Array]


def solve_admm(
    smooth_prox: Callable[[float], Prox],
    norms: Sequence[Norm],
    start: Array,
    max_iterations: int,
) -> tuple[Array, int, bool]:
    """Return the coefficients, the iterations used, and whether they converged.

    `smooth_prox(rho)` gives the map from v to the minimiser of f(c) + rho ||c - v||^2 / 2.
    """
    n = start.shape[-1]
    # At any optimum L'y has unit variances, so this is the curvature of a typical coefficient.
    rho = 0.1 * n / float(np.square(start[0]).sum())
    prox, mixer, rebalances = smooth_prox(rho * len(norms)), _Anderson(), 0
    # Each norm has one point: its copy of the coefficients plus its scaled dual variable.
    points = np.stack([start] * len(norms))
    converged, iteration = False, 0
    while not converged and iteration < max_iterations:
        iteration += 1
        copies = np.stack([g.prox(point, 1 / rho) for g, point in zip(norms, points, strict=True)])
        duals = points - copies
        residual = prox((copies - duals).mean(axis=0)) - copies
        # rho * residual is the error in the optimality condition, and the residual itself is the
        # error in the coefficients. Times the size of the other, each bounds the objective's error.
        size, dual_size = np.linalg.norm(copies), np.linalg.norm(duals)
        converged = bool(rho * np.linalg.norm(residual) * (size + dual_size) < _TOLERANCE * n)
        points = mixer.step(points, residual)
        if iteration % _REBALANCE_EVERY == 0 and rebalances < _MOST_REBALANCES and not converged:
            # The error moves in the coefficients when rho is too high, and in the duals when low.
            moved = np.stack(
                [g.prox(p, 1 / rho) for g, p in zip(norms, copies + duals + residual, strict=True)]
            )
            primal, dual = np.linalg.norm(moved - copies), np.linalg.norm(residual - moved + copies)
            factor = float(np.clip((dual + 1e-300) / (primal + 1e-300), 0.1, 10))
            if not 0.3 < factor < 3:
                rho, points, rebalances = rho * factor, copies + duals / factor, rebalances + 1
                prox, mixer = smooth_prox(rho * len(norms)), _Anderson()

    coef: Array = copies[-1]
    for norm, copy in zip(norms, copies, strict=True):
        coef = np.where(norm.zeros(copy), 0.0, coef)
    return coef, iteration, converged


class _Anderson:
    """Extrapolates a fixed-point iteration from its last steps, and backs off if that hurt."""

    def __init__(self) -> None:
        self._images: list[Array] = []
        self._residuals: list[Array] = []

    def step(self, point: Array, residual: Array) -> Array:
        if len(self._images) > 1 and np.linalg.norm(residual) > np.linalg.norm(self._residuals[-1]):
            safe = self._images[-1]
            self._images, self._residuals = [], []
            return safe.reshape(point.shape)
        image: Array = point + residual
        self._images = [*self._images[-_MEMORY:], image.ravel()]
        self._residuals = [*self._residuals[-_MEMORY:], residual.ravel()]
        changes = np.diff(self._residuals, axis=0)
        normal = changes @ changes.T
        normal += (
            1e-10 * (np.trace(normal) + np.vdot(residual, residual) + 1e-290) * np.eye(len(normal))
        )
        mix = np.linalg.solve(normal, changes @ residual.ravel())
        mixed: Array = image - (mix @ np.diff(self._images, axis=0)).reshape(point.shape)
        return mixed

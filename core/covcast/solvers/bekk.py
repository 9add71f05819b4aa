"""The diagonal BEKK recursion, and its fit by SciPy's L-BFGS-B.

H[t + 1] = C + (a a') * M[t] + (b b') * H[t], entry by entry, where M[t] = y[t] y[t]'. Variance
targeting sets C = S * (1 - a a' - b b'), so that the long-run covariance is S.
"""

import numpy as np

from covcast._numerics.arrays import Array
from covcast._numerics.matrices import outer
from covcast.solvers.report import FitReport

# Targeting does not keep C positive definite, so its eigenvalues have a floor, and a penalty.
_FLOOR, _PENALTY = 1e-6, 1e3


def intercept(target: Array, a: Array, b: Array) -> Array:
    """Return C for a target of about unit variances."""
    values, vectors = np.linalg.eigh(target * (1 - outer(a) - outer(b)))
    floored: Array = vectors * np.maximum(values, _FLOOR) @ vectors.T
    return floored


def covariances(products: Array, target: Array, a: Array, b: Array) -> Array:
    """Return H (T + 1, n, n) from M (T, n, n), starting at the target."""
    news = intercept(target, a, b) + outer(a) * products
    return _accumulate(np.concatenate([target[None], news]), outer(b))


def fit_bekk(products: Array, target: Array) -> tuple[Array, Array, FitReport]:
    """Return the a and b, both (n,), of greatest Gaussian likelihood."""
    from scipy.optimize import minimize

    n = len(target)

    def parameters(point: Array) -> tuple[Array, Array, Array, Array]:
        """The point holds the logarithms of 1 - a^2 - b^2 and of a^2 / (a^2 + b^2)."""
        fading, share = np.exp(point.reshape(2, n))
        return np.sqrt((1 - fading) * share), np.sqrt((1 - fading) * (1 - share)), fading, share

    def objective(point: Array) -> tuple[float, Array]:
        a, b, fading, share = parameters(point)
        past = covariances(products, target, a, b)[:-1]
        inverses = np.linalg.inv(past)
        loss = (np.linalg.slogdet(past)[1].sum() + (inverses * products).sum()) / (2 * len(past))
        # The gradient in each H, through all the later ones, runs the same recursion backwards.
        direct = (inverses - inverses @ products @ inverses) / (2 * len(past))
        pulls = _accumulate(direct[:0:-1], outer(b))[::-1]
        shortfall, in_c = _through_floor(target * (1 - outer(a) - outer(b)), pulls.sum(axis=0))
        in_a = 2 * a * (((pulls * products[:-1]).sum(axis=0) - in_c * target) @ a)
        in_b = 2 * b * (((pulls * past[:-1]).sum(axis=0) - in_c * target) @ b)
        gradient = np.r_[-(in_a + in_b) * fading / (1 - fading), in_a - in_b * share / (1 - share)]
        return float(loss + shortfall), gradient / 2

    result = minimize(  # type: ignore[call-overload]
        objective,
        np.log([0.02, 0.05]).repeat(n),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([(1e-4, 0.9), (1e-4, 0.6)]).repeat(n, axis=0),
        options={"ftol": 1e-12, "gtol": 1e-7, "maxiter": 1000},
    )
    # Status 2 is a line search that can gain no more, as at the kink that the floor makes.
    report = FitReport(result.status != 1, result.nit, float(result.fun))
    return *parameters(result.x)[:2], report


def _through_floor(raw: Array, gradient: Array) -> tuple[float, Array]:
    """Return the penalty, and the gradient in C before its floor, from that in C after it."""
    values, vectors = np.linalg.eigh(raw)
    floored, gaps = np.maximum(values, _FLOOR), np.subtract.outer(values, values)
    tied = np.abs(gaps) < 1e-12
    slopes = np.subtract.outer(floored, floored) / np.where(tied, 1, gaps)
    rotated = vectors.T @ gradient @ vectors * np.where(tied, values > _FLOOR, slopes)
    rotated += np.diag(2 * _PENALTY * (values - floored))
    return _PENALTY * float(((values - floored) ** 2).sum()), vectors @ rotated @ vectors.T


def _accumulate(terms: Array, factors: Array) -> Array:
    """Return s[t] = terms[t] + factors * s[t - 1], for symmetric matrices."""
    from scipy.signal import lfilter

    sums = np.empty(terms.shape)
    for i, j in zip(*np.tril_indices(len(factors)), strict=True):
        sums[:, i, j] = sums[:, j, i] = lfilter([1.0], [1.0, -factors[i, j]], terms[:, i, j])
    return sums

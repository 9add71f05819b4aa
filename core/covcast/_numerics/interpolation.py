"""Covariances between two horizons' forecasts, in the form that those have."""

import numpy as np
from scipy.linalg import block_diag

from covcast._numerics.arrays import Array
from covcast._numerics.covariances import Covariance, Dense, LowRank
from covcast._numerics.event_risk import EventRisk

_LEAST_STEP = 0.01


def mixture(near: Covariance, far: Covariance, share: float, suffix: str) -> Covariance:
    """Return (1 - share) near + share far.

    Factors that the two have in common, by name and exposures, are merged. `suffix` tells the far
    form's other factors from the near one's of the same name.
    """
    if not (isinstance(near, LowRank) and isinstance(far, LowRank)):
        return Dense((1 - share) * near.values + share * far.values)
    known, names, places, added = dict(enumerate(near.factors)), list(near.factors), [], []
    for k, name in enumerate(far.factors):
        if known.get(k) == name and np.array_equal(near.exposures[:, k], far.exposures[:, k]):
            places.append(k)
        else:
            places.append(len(names))
            names.append(name + suffix if name in near.factors else name)
            added.append(k)
    covariance = block_diag((1 - share) * near.factor_covariance, np.zeros((len(added),) * 2))
    covariance[np.ix_(places, places)] += share * far.factor_covariance
    return LowRank(
        np.hstack([near.exposures, far.exposures[:, added]]),
        covariance,
        (1 - share) * near.specific + share * far.specific,
        tuple(names),
    )


def grows(near: Covariance, far: Covariance, ratio: float) -> bool:
    """Say whether ratio far - near is positive definite."""
    if isinstance(near, LowRank) and isinstance(far, LowRank):
        # Factors can make up for only as many falling specific variances as there are factors.
        falling = np.count_nonzero(ratio * far.specific <= near.specific)
        if falling > len(far.factors):
            return False
    return not _lacking(near, far, ratio).size


def raised(near: Covariance, far: Covariance, ratio: float, name: str) -> Covariance:
    """Return `far`, plus the little that it lacks for ratio far - near to be positive definite.

    A factor form gains factors, which are numbered after `name`.
    """
    if not (count := (added := _lacking(near, far, ratio)).shape[1]):
        return far
    if isinstance(far, Dense):
        gained = added @ added.T
        return Dense(far.values + (gained + gained.T) / 2)
    # As with any factor, the exposures are of the order of 1 and the variance holds the units.
    sizes = np.abs(added).max(axis=0)
    return LowRank(
        np.hstack([far.exposures, added / sizes]),
        block_diag(far.factor_covariance, np.diag(sizes**2)),
        far.specific,
        far.factors + tuple(f"{name} {k + 1}" for k in range(count)),
    )


def _lacking(near: Covariance, far: Covariance, ratio: float) -> Array:
    """Return columns A such that ratio (far + A A') - near is positive definite, if it was not."""
    if isinstance(near, LowRank) and isinstance(far, LowRank):
        specific = ratio * far.specific - near.specific
        # A series whose specific variance does not grow is given a factor of its own that says so.
        falling = np.flatnonzero(specific <= 0)
        own = np.arange(len(specific))[:, None] == falling
        losses = np.diag((specific - far.specific)[falling])
        common = block_diag(ratio * far.factor_covariance, -near.factor_covariance, losses)
        specific[falling] = far.specific[falling]
        unit = np.sqrt(specific)[:, None]
        span, parts = np.linalg.qr(np.hstack([far.exposures, near.exposures, own]) / unit)
        root, step = unit * span, np.eye(len(parts)) + parts @ common @ parts.T
    else:
        root = np.linalg.cholesky(near.values).astype(float)
        whitened = np.linalg.solve(root, np.linalg.solve(root, far.values).T)
        step = ratio * whitened - np.eye(len(root))
    # The difference is root step root', plus a positive part outside the span of `root`.
    sizes, directions = np.linalg.eigh(step)
    low = sizes <= 0
    added: Array = root @ directions[:, low] * np.sqrt((_LEAST_STEP - sizes[low]) / ratio)
    return added


def without_events(form: Covariance, events: EventRisk | None) -> Covariance:
    """Undo `events.added_to`, over all of its sessions."""
    if events is None:
        return form
    n = len(events.unit)
    nothing = LowRank(np.zeros((n, 0)), np.zeros((0, 0)), np.zeros(n), ())
    added = events.added_to(nothing, events.sessions)
    if not (isinstance(form, LowRank) and isinstance(added, LowRank)):
        return Dense(form.values - added.values)
    kept = len(form.factors) - len(added.factors)
    return LowRank(
        form.exposures[:, :kept],
        form.factor_covariance[:kept, :kept],
        form.specific - added.specific,
        form.factors[:kept],
    )

"""Covariances between two horizons' forecasts, in the form that those have."""

import numpy as np
from scipy.linalg import block_diag

from covcast._numerics.covariances import Covariance, Dense, LowRank
from covcast._numerics.event_risk import EventRisk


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
    if not (isinstance(near, LowRank) and isinstance(far, LowRank)):
        unit = np.sqrt(np.outer(far.variances, far.variances))
        return bool(np.linalg.eigvalsh((ratio * far.values - near.values) / unit)[0] > 0)
    specific = ratio * far.specific - near.specific
    exposures = np.hstack([far.exposures, near.exposures])
    common = block_diag(ratio * far.factor_covariance, -near.factor_covariance)
    # A series whose specific variance does not grow is given a factor of its own that says so.
    if len(shrunk := np.flatnonzero(specific <= 0)) > len(common):
        return False
    exposures = np.hstack([exposures, np.arange(len(specific))[:, None] == shrunk])
    common = block_diag(common, np.diag((specific - far.specific)[shrunk]))
    specific[shrunk] = far.specific[shrunk]
    parts = np.linalg.qr(exposures / np.sqrt(specific)[:, None]).R
    return bool(np.linalg.eigvalsh(parts @ common @ parts.T)[0] > -1)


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

"""Events that concern all series, such as a central bank's meetings.

Returns are standardised, and their leading principal components whitened on ordinary sessions.
The directions of a meeting are those in which the components' variance exceeds 1 on its sessions.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from covcast._events.residuals import components
from covcast._events.schedule import SESSIONS_MOVED, Schedule, Spacing, Timeline
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.averages import decay
from covcast._panel.events import LATE, Days

_COMPONENTS, _ORDINARY_ROWS, _HALF_LIFE = 10, 1250, 1250
_CAP, _FEWEST_EVENTS, _STANDARD_ERRORS = 6.0, 4, 2.5
# A component with less than this share of the largest one's variance is rounding noise.
_SMALLEST = 1e-4


@dataclass(frozen=True, eq=False)
class Reaction:
    """A kind's effect on one session: the first that can react (`delay` 0), or the next (1).

    Standardised returns z are (z weights) directions' plus a rest; both are (n, k). On that session
    the variance of z weights is 1 + `excess` times the ordinary, and that of the rest is 1 + `rest`
    times its ordinary `rest_variance` (n,).
    """

    delay: int
    directions: Array
    weights: Array
    excess: Array
    rest: float
    rest_variance: Array
    spacing: Spacing

    @classmethod
    def fit(cls, events: Schedule, line: Timeline, z: Array, spacing: Spacing) -> list["Reaction"]:
        """Return an effect for each of the two sessions on which the kind has one."""
        present = np.isfinite(z)
        values = np.where(present, np.clip(z, -_CAP, _CAP), 0.0)
        live = 2 * present.sum(axis=1) > present.any(axis=0).sum()
        sessions = [_sessions(events, line, delay)[0] for delay in (0, 1)]
        sessions = [rows[live[rows]] for rows in sessions]
        ordinary = np.setdiff1d(np.flatnonzero(live), sessions[0])
        if len(sessions[0]) < _FEWEST_EVENTS or len(ordinary) < 5 * _COMPONENTS:
            return []
        recent = values[ordinary[-_ORDINARY_ROWS:]]
        variances, vectors = components(recent / np.sqrt(len(recent)), min(z.shape[1], _COMPONENTS))
        real = variances > _SMALLEST * variances[-1]
        basis = vectors[:, real]
        scores, ages = values @ basis, decay(_HALF_LIFE) ** np.arange(len(z))[::-1]
        usual = ages[ordinary] / ages[ordinary].sum()
        # Whitening over the same years as the events, so that a slow drift is not taken for them.
        root = np.linalg.cholesky((scores[ordinary].T * usual) @ scores[ordinary])
        whitening = np.linalg.inv(root).T
        white, left = scores @ whitening, (values - scores @ basis.T) ** 2
        rest_variance = usual @ left[ordinary]
        if whole := basis.shape[1] == z.shape[1] or rest_variance.sum() < _SMALLEST:
            rest_variance = np.zeros(z.shape[1])
        rests = np.ones(len(z)) if whole else left.sum(axis=1) / rest_variance.sum()

        found = []
        for delay, rows in enumerate(sessions):
            if len(rows) < _FEWEST_EVENTS:
                continue
            share = ages[rows] / ages[rows].sum()
            excess, turn = _excess(white[rows], share, white[ordinary], variances[real])
            rest = float(share @ rests[rows] - 1)
            rest *= rest > _STANDARD_ERRORS * rests[ordinary].std() * np.linalg.norm(share)
            if excess.any() or rest:
                directions, weights = basis @ root @ turn, basis @ whitening @ turn
                found.append(cls(delay, directions, weights, excess, rest, rest_variance, spacing))
        return found

    def sessions(self, events: Schedule, line: Timeline) -> tuple[Indices, Days, Array]:
        """Return the sessions that listed events move, their dates, and each session's chance."""
        rows, days = _sessions(events, line, self.delay)
        chances = self.spacing.unlisted(events, line)[:, 0]
        chances[rows] = 1.0
        return rows, days, chances

    def added(self, variance: Array) -> tuple[Array, Array]:
        """Return the loadings (n, k) and specific variances that one event adds, largest first."""
        loadings = (self.directions * np.sqrt(self.excess))[:, self.excess > 0][:, ::-1]
        return np.sqrt(variance)[:, None] * loadings, self.rest * self.rest_variance * variance

    def jumps(self, z: Array, chances: Array) -> Array:
        """Return the part of each standardised return that is put down to the meeting."""
        values = np.nan_to_num(z)
        scores = values @ self.weights
        common = 1 - (1 + chances[:, None] * self.excess) ** -0.5
        specific = 1 - (1 + chances[:, None] * self.rest) ** -0.5
        # However large the reaction, what is left of it is no more than a large ordinary move.
        kept = scores * (1 - common)
        kept = np.where((chances[:, None] == 1) & (self.excess > 0.5), kept.clip(-3, 3), kept)
        jumps: Array = (scores - kept) @ self.directions.T
        return jumps + specific * (values - scores @ self.directions.T)


@dataclass(frozen=True, eq=False)
class Meetings:
    """reactions: for each kind, one for every session that it moves."""

    reactions: Mapping[str, Sequence[Reaction]]

    @classmethod
    def fit(cls, known: Schedule, line: Timeline, z: Array) -> "Meetings":
        past, reactions = known.where(known.day <= line.days[-1]), {}
        for kind in known.kinds(common=True):
            own = past.of_kinds([kind], common=True)
            reactions[kind] = Reaction.fit(own, line, z, Spacing.fit(own, 1, line))
        return cls(reactions)

    def each(self, events: Schedule) -> Iterator[tuple[str, Reaction, Schedule]]:
        """Yield every reaction, with its kind and that kind's events."""
        for kind, reactions in self.reactions.items():
            for reaction in reactions:
                yield kind, reaction, events.of_kinds([kind], common=True)

    def without(self, z: Array, events: Schedule, line: Timeline) -> Array:
        """Return standardised returns with the meetings' jumps taken out."""
        z = z.copy()
        for _, reaction, own in self.each(events):
            rows = np.flatnonzero(chances := reaction.sessions(own, line)[2])
            z[rows] -= reaction.jumps(z[rows], chances[rows])
        return z

    def to_dict(self) -> dict[str, Any]:
        return {kind: [asdict(r) for r in found] for kind, found in self.reactions.items()}

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> "Meetings":
        def reaction(part: dict[str, Any]) -> Reaction:
            return replace(Reaction(**part), spacing=Spacing(**part["spacing"]))

        return cls({kind: [reaction(part) for part in parts] for kind, parts in state.items()})


def _sessions(events: Schedule, line: Timeline, delay: int) -> tuple[Indices, Days]:
    placed, rows = events.placed(line)
    rows = rows + (placed.timing == LATE) + delay
    inside = (rows >= SESSIONS_MOVED) & (rows < len(line.days))
    placed, rows = placed.where(inside), rows[inside]
    stands = placed.stands(line.known[rows])
    rows, first = np.unique(rows[stands], return_index=True)
    return rows - SESSIONS_MOVED, placed.day[stands][first]


def _excess(events: Array, share: Array, ordinary: Array, sizes: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, none negative, and vectors of the events' second moment less I.

    It is shrunk towards a multiple of I as in Ledoit and Wolf, and is zero without evidence.
    """
    k, spread = events.shape[1], float(share @ share)
    moment = (events.T * share) @ events - np.eye(k)
    mean = np.trace(moment) / k
    shape = moment - mean * np.eye(k)
    noise = spread * max(
        share @ (events**2).sum(axis=1) ** 2 - ((moment + np.eye(k)) ** 2).sum(), 0
    )
    values, vectors = np.linalg.eigh(shape)
    trust = max(1 - noise / max((shape**2).sum(), 1e-300), 0)
    # The evidence is a rise in all components together, in their variance-weighted sum, or in
    # one direction beyond the largest that chance would give.
    squares, usual = events**2, ordinary**2
    rises = [
        (share @ squares @ w - (usual @ w).mean()) / ((usual @ w).std() * np.sqrt(spread))
        for w in (np.ones(k), sizes)
    ]
    tails = np.sqrt(max(usual.var(axis=0).mean() / 2, 1))
    chance = (1 + (np.sqrt(k) + 1.5) * np.sqrt(spread) * tails) ** 2
    if max(rises) < _STANDARD_ERRORS and 1 + mean + values[-1] < chance:
        return np.zeros(k), vectors
    return np.maximum(mean + trust * values, 0), vectors

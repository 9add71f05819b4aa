"""The convex combination of experts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Absent, Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, blocks
from covcast._numerics.averages import window_sums
from covcast._numerics.checks import check_count
from covcast._numerics.matrices import diagonals
from covcast.errors import DataError, SpecError
from covcast.solvers.combination import fit_combination
from covcast.whiteners.base import Whitener
from covcast.whiteners.iterated import check_parts


@register_whitener("combined")
@dataclass(eq=False)
class CombinedWhitener(Whitener):
    """L = sum_k w_k L_k over the `experts`, with the w >= 0 of greatest likelihood.

    Without `window`, the weights are fitted once and kept in `weights_`. With it, they sum to one
    and are chosen for each row on the `window` rows before it.

    >>> cc.CombinedWhitener([cc.EWMAWhitener(5), cc.EWMAWhitener(60)]).fit(returns).weights_.shape
    (2,)
    """

    experts: Sequence[Whitener]
    window: int | None = None

    stored = ("weights_",)

    def check(self, n: int | None) -> None:
        check_parts("experts", self.experts, n)
        if self.window is not None:
            check_count("window", self.window)

    def learn(self, outcomes: Outcomes) -> Path:
        history, like = outcomes.history, outcomes.like
        likes = like.experts if isinstance(like, _CombinedPath) else [None] * len(self.experts)
        paths = [
            expert._learn_path(outcomes if own is None else replace(outcomes, like=own))
            for expert, own in zip(self.experts, likes, strict=True)
        ]
        if self.window is None:
            self._weigh(outcomes, [path.in_order() for path in paths])
        return self._combine(history, paths)

    def _weigh(self, outcomes: Outcomes, members: Sequence[Path]) -> None:
        outcomes = outcomes.since(max(member.start for member in members))
        pivots, quadratic = (_daily if outcomes.daily else _ahead)(outcomes, members)
        counts = outcomes.weights[:, None] * ~outcomes.absent(outcomes.origins)(outcomes.history)
        weights, report = fit_combination(
            pivots.reshape(1, len(members), -1), counts.reshape(1, -1), quadratic[None]
        )
        self.weights_: Array = weights[0]
        self.record_fit(report)

    def path(self, history: History) -> Path:
        return self._combine(history, [expert.path(history) for expert in self.experts])

    def _path_like(self, history: History, like: Path) -> Path:
        assert isinstance(like, _CombinedPath)
        pairs = zip(self.experts, like.experts, strict=True)
        return self._combine(history, [expert._path_like(history, own) for expert, own in pairs])

    def _parts(self) -> list[Whitener]:
        return list(self.experts)

    def _combine(self, history: History, paths: Sequence[Path]) -> Path:
        last = slice(len(history.y), len(history.y) + 1)
        if any(path.start <= last.start and path.shifts(last) is not None for path in paths):
            raise SpecError("Experts cannot have a mean. Put a mean stage before the combination.")
        if self.window is None:
            return _CombinedPath(history, paths, self.weights_)
        return _AdaptivePath(history, paths, self.window)


def _daily(outcomes: Outcomes, members: Sequence[Path]) -> tuple[Array, Array]:
    """Return each expert's diagonal of L as (K, T, n), and the mean of tr(L_k' y y' L_l)."""
    z, pivots = (np.stack([m.whitened[i][outcomes.origins] for m in members]) for i in (0, 1))
    flat = (np.nan_to_num(z) * np.sqrt(outcomes.weights)[:, None]).reshape(len(members), -1)
    return pivots, flat @ flat.T


def _ahead(outcomes: Outcomes, members: Sequence[Path]) -> tuple[Array, Array]:
    """The same when an origin's outcomes are not its own row."""
    count, origins = len(members), outcomes.origins
    pivots, quadratic = [], np.zeros((count, count))
    for rows in blocks(origins, outcomes.raw.n):
        absent = outcomes.absent(rows)
        factors = np.stack([member.marginal(rows, absent) for member in members])
        pivots.append(diagonals(factors).copy())
        factors *= ~absent(outcomes.history)[:, None, :]
        weights = outcomes.weights[rows.start - origins.start : rows.stop - origins.start]
        moved = (outcomes.second_moments(rows) * weights[:, None, None]) @ factors
        quadratic += factors.reshape(count, -1) @ moved.reshape(count, -1).T
    return np.concatenate(pivots, axis=1), (quadratic + quadratic.T) / 2


class _CombinedPath(Path):
    def __init__(self, history: History, experts: Sequence[Path], weights: Array) -> None:
        super().__init__(history, max(expert.start for expert in experts))
        self.experts, self._fixed = experts, weights
        self._members = [expert.in_order() for expert in experts]

    def factors(self, rows: slice) -> Array:
        return self._mix(rows, [member.factors(rows) for member in self._members])

    def marginal(self, rows: slice, absent: Absent) -> Array:
        return self._mix(rows, [member.marginal(rows, absent) for member in self._members])

    def transform(self, rows: slice) -> tuple[Array, Array]:
        z, pivots = ([member.whitened[i][rows] for member in self._members] for i in (0, 1))
        return self._mix(rows, z), self._mix(rows, pivots)

    def _weights(self, rows: slice) -> Array:
        return np.broadcast_to(self._fixed, (rows.stop - rows.start, len(self._members)))

    def _mix(self, rows: slice, parts: Sequence[Array]) -> Array:
        weights = self._weights(rows).T.reshape(len(parts), -1, *(1,) * (parts[0].ndim - 1))
        total = weights[0] * parts[0]
        for weight, part in zip(weights[1:], parts[1:], strict=True):
            total += weight * part
        return np.asarray(total)


class _AdaptivePath(_CombinedPath):
    def __init__(self, history: History, experts: Sequence[Path], window: int) -> None:
        super().__init__(history, experts, np.empty(0))
        self._window = window
        self.start += window

    def _weights(self, rows: slice) -> Array:
        window, past = self._window, slice(rows.start - self._window, rows.stop - 1)
        z, pivots = np.stack([member.transform(past) for member in self._members], axis=2)
        present = ~np.isnan(self.history.scored[past])
        z, pivots = np.where(present[:, None], z, 0.0), np.where(present[:, None], pivots, 1.0)
        count = rows.stop - rows.start
        weights, report = fit_combination(
            sliding_window_view(pivots, window, axis=0).reshape(count, len(self._members), -1),
            sliding_window_view(present, window, axis=0).reshape(count, -1).astype(float),
            window_sums(z @ z.mT, window),
            simplex=True,
        )
        if not report.converged:
            raise DataError(f"The experts' weights {self.namer(rows)(0)} did not converge.")
        return weights

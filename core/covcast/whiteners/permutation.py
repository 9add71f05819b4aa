"""The permutation whitener, which sets the order in which later stages see the series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Literal

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import Absent, Path
from covcast._engine.registry import register_whitener
from covcast._numerics.arrays import Array, Indices
from covcast._numerics.checks import listing
from covcast._numerics.matrices import correlation_of
from covcast.errors import NotFittedError, SpecError
from covcast.whiteners.base import Whitener
from covcast.whiteners.diagonal import require_variation

Order = Sequence[int] | Sequence[str]


@register_whitener("permutation")
@dataclass(eq=False)
class PermutationWhitener(Whitener):
    """z = y[:, order]. A chain that holds one still answers in the order of y.

    `order` lists positions or column names, or is "correlation", which puts series that are
    correlated in the training rows next to each other. After `fit`, `order_` holds the positions.

    >>> cc.PermutationWhitener(["C", "A", "B"]).fit(returns).order_.tolist()
    [2, 0, 1]
    """

    order: Order | Literal["correlation"]

    stored = ("order_",)
    parameter_free = True

    def check(self, n: int | None) -> None:
        if not self._by_correlation():
            check_order(self.order, n)

    def learn(self, outcomes: Outcomes) -> None:
        if self._by_correlation():
            moment = outcomes.moment()
            require_variation(np.diagonal(moment), outcomes.history)
            self.order_ = _cluster(correlation_of(moment))
        else:
            self.order_ = positions(self.order, outcomes.history.series)

    def path(self, history: History) -> Path:
        if hasattr(self, "order_"):
            return _PermutationPath(history, self.order_)
        if self._by_correlation():
            raise NotFittedError("The order by correlation is not known yet; call fit first.")
        return _PermutationPath(history, positions(self.order, history.series))

    def _by_correlation(self) -> bool:
        return isinstance(self.order, str) and self.order == "correlation"


def check_order(order: object, n: int | None) -> None:
    """Require each position, or each name, exactly once."""
    items = list(order) if isinstance(order, list | tuple | range | np.ndarray) else []
    count = len(items) if n is None else n
    named = all(isinstance(item, str) for item in items) and len(set(items)) == len(items) == count
    whole = all(isinstance(item, Integral) for item in items)
    numbered = whole and sorted(items) == list(range(count))
    if not items or not (named or numbered):
        raise SpecError(
            f"An order must list each of the {n or 'given'} series once, by position from 0 or by "
            f"name; {order!r} does not."
        )


def positions(order: Order, series: Sequence[str]) -> Indices:
    """Resolve names to positions."""
    if unknown := [item for item in order if isinstance(item, str) and item not in series]:
        raise SpecError(f"The order names {listing(unknown)}; the series are {listing(series)}.")
    return np.array([series.index(item) if isinstance(item, str) else item for item in order])


def _cluster(correlation: Array) -> Indices:
    from scipy.cluster.hierarchy import leaves_list, linkage

    n = len(correlation)
    if n < 3:
        return np.arange(n)
    distance = np.sqrt(np.maximum(1 - np.abs(correlation[np.triu_indices(n, 1)]), 0))
    return leaves_list(linkage(distance, "average", optimal_ordering=True)).astype(np.intp)


class _PermutationPath(Path):
    triangular = False

    def __init__(self, history: History, order: Indices) -> None:
        super().__init__(history)
        self._order = order

    def factors(self, rows: slice) -> Array:
        n = self.history.n
        return np.broadcast_to(np.eye(n)[:, self._order], (rows.stop - rows.start, n, n))

    def marginal(self, rows: slice, absent: Absent) -> Array:
        return self.factors(rows)

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        return self.history.scored[:, self._order], np.ones(self.history.y.shape)

    @cached_property
    def residuals(self) -> History:
        series = [self.history.series[j] for j in self._order]
        return self.history.with_outcomes(self.whitened[0], self.start, series)

    def in_order(self) -> Path:
        # On its own, a permutation is wanted for the reordering itself.
        return self

"""Two ways to deal with the regression whitener's dependence on the order of the series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import FusedPath, Path
from covcast._engine.registry import register_whitener
from covcast._numerics.checks import check_count, check_number
from covcast.errors import DataError, SpecError
from covcast.whiteners.base import Whitener, mean_log_likelihood
from covcast.whiteners.iterated import IteratedWhitener, check_parts
from covcast.whiteners.permutation import Order, PermutationWhitener, check_order, positions


@dataclass(eq=False)
class _OverOrders(Whitener):
    stages: Sequence[Whitener]
    orders: int | Sequence[Order] = 8
    seed: int = 0

    def check(self, n: int | None) -> None:
        check_parts("stages", self.stages, n)
        check_count("seed", self.seed, at_least=0)
        if not isinstance(self.orders, list | tuple):
            check_count("orders", self.orders)
        elif not self.orders:
            raise SpecError("orders must hold at least one order.")
        else:
            for order in self.orders:
                check_order(order, n)

    def _choose_orders(self, series: Sequence[str]) -> list[list[int]]:
        n = len(series)
        if isinstance(self.orders, Sequence):
            return [positions(order, series).tolist() for order in self.orders]
        if self.orders >= math.factorial(min(n, 20)):
            return [list(order) for order in permutations(range(n))]
        # Each order comes with its reverse, so that no series is favoured by standing last.
        random, order = np.random.default_rng(self.seed), list(range(n))
        orders: list[list[int]] = []
        while len(orders) < self.orders:
            if order not in orders:
                orders += [order, order[::-1]]
            order = random.permutation(n).tolist()
        return orders[: self.orders]

    def _fit_in(self, order: list[int], outcomes: Outcomes) -> IteratedWhitener:
        chain = IteratedWhitener([PermutationWhitener(order), *(s._clone() for s in self.stages)])
        chain.learn(replace(outcomes, like=None))
        return chain

    def _parts(self) -> list[Whitener]:
        return list(getattr(self, "chains_", self.stages))


@register_whitener("fused")
@dataclass(eq=False)
class FusedWhitener(_OverOrders):
    """Fits the chain `stages` in several orders of the series and averages the precisions.

    `orders` lists the orders, or says how many to take: the given order, its reverse, and then
    random ones from `seed`. After `fit`, `orders_` lists them.
    """

    stored = ("orders_", "chains_")

    def learn(self, outcomes: Outcomes) -> None:
        self.orders_ = self._choose_orders(outcomes.history.series)
        self.chains_ = [self._fit_in(order, outcomes) for order in self.orders_]

    def path(self, history: History) -> Path:
        return FusedPath(history, [chain.path(history) for chain in self.chains_])

    def _path_like(self, history: History, like: Path) -> Path:
        assert isinstance(like, FusedPath)
        pairs = zip(self.chains_, like.members, strict=True)
        return FusedPath(history, [chain._path_like(history, own) for chain, own in pairs])


@register_whitener("best-order")
@dataclass(eq=False)
class BestOrderWhitener(_OverOrders):
    """Fits the chain `stages` in the order that scores best on held-out rows.

    `orders` and `seed` are as for FusedWhitener. The last `validation` share of the origins is
    held out, and the winner is then fitted on all rows. After `fit`, `orders_` and `scores_` list
    the candidates, and `order_` is the winner.
    """

    validation: float = 0.2

    stored = ("orders_", "scores_", "order_", "chains_")

    def check(self, n: int | None) -> None:
        super().check(n)
        check_number("validation", self.validation, positive=True, at_most=0.9)

    def learn(self, outcomes: Outcomes) -> None:
        origins = outcomes.origins
        split = origins.stop - math.ceil(self.validation * (origins.stop - origins.start))
        # Training origins end H - 1 rows before the split, so none of their outcomes is held out.
        row = np.arange(len(outcomes.row_weights))
        early = outcomes.row_weights * (row <= split - outcomes.horizon)
        if not early[origins].any():
            raise DataError(f"{len(row)} rows are too few to hold some out for choosing an order.")
        training = replace(outcomes, row_weights=early)
        held_out = replace(outcomes, row_weights=outcomes.row_weights * (row >= split))

        self.orders_ = self._choose_orders(outcomes.history.series)
        self.scores_ = [
            mean_log_likelihood(held_out, self._fit_in(order, training).path(outcomes.history))
            for order in self.orders_
        ]
        self.order_ = self.orders_[int(np.argmax(self.scores_))]
        self.chains_ = [self._fit_in(self.order_, outcomes)]

    def path(self, history: History) -> Path:
        return self.chains_[0].path(history).in_order()

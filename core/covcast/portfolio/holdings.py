"""What a portfolio holds, in weights, money or quantities."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal, TypeAlias, get_args

import pandas as pd

from covcast._numerics.checks import check_choice, check_number, listing
from covcast.errors import DataError

Kind = Literal["weights", "values", "quantities"]
Numbers: TypeAlias = "Mapping[str, float] | pd.Series[float]"
# An asset's name, or a basket of assets such as {"SPY": 1.5}.
Proxy: TypeAlias = str | Mapping[str, float]
_LARGEST = 1e100
# With no cash stated, a net value below this share of the gross is no measure of a book's size.
_NEUTRAL = 0.1


@dataclass(frozen=True)
class Holdings:
    """The positions of a portfolio. A short position has a negative amount.

    Parameters
    ----------
    amounts : each position's amount, by name.
    kind : what the amounts are: "weights" (decimal shares of the portfolio's value, which are
        never rescaled), "values" (money) or "quantities" (which need prices).
    cash : a weight beside weights, and otherwise money. It has no risk.
    value : the portfolio's value in money. With weights, it gives results in money too. Otherwise
        it replaces the sum of the positions and the cash.
    prices : the price of one unit of each position, for quantities.
    groupings : labels of the positions, such as {"Sector": {"AAPL": "Technology"}}.
    proxies : for each name that a model may lack, the asset or basket that stands in for it.
    currency, date : labels, which enter no calculation.
    notes : what a reader should know of how the holdings were read.

    >>> book = cc.Holdings({"A": 700, "B": -200}, "values", cash=500)
    >>> book.size, book.weights
    (1000.0, {'A': 0.7, 'B': -0.2})
    """

    amounts: Numbers
    kind: Kind = "weights"
    cash: float = 0.0
    value: float | None = None
    prices: Numbers = field(default_factory=dict)
    groupings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    proxies: Mapping[str, Proxy] = field(default_factory=dict)
    currency: str | None = None
    date: dt.date | None = None
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, get_args(Kind))
        if self.value is not None:
            check_number("The portfolio's value", self.value, positive=True, at_most=_LARGEST)
        object.__setattr__(self, "amounts", numbers(self.kind, self.amounts))
        object.__setattr__(self, "prices", numbers("prices", self.prices))
        object.__setattr__(self, "cash", numbers(self.kind, {"Cash": self.cash})["Cash"])

    @property
    def size(self) -> float | None:
        """The money that a weight of 1 stands for, if it is known.

        It is `value`, or else the net value. Where the shorts cancel the longs, it is the gross
        value: the longs plus the shorts.
        """
        if self.value is not None or self.kind == "weights":
            return None if self.value is None else float(self.value)
        net, gross = self._net_and_gross()
        if not (size := gross if self.is_sized_by_gross else net):
            raise DataError("The holdings are worth nothing, so they have no weights.")
        return size

    @property
    def is_sized_by_gross(self) -> bool:
        if self.value is not None or self.kind == "weights":
            return False
        net, gross = self._net_and_gross()
        return net <= (0.0 if self.cash else _NEUTRAL) * gross

    @property
    def weights(self) -> dict[str, float]:
        """Each position's share of `size`."""
        if self.kind == "weights":
            return dict(self.amounts.items())  # type: ignore[arg-type]
        size = self.size or 1.0
        return numbers("weights", {name: value / size for name, value in self._values().items()})

    @property
    def cash_weight(self) -> float:
        return self.cash if self.kind == "weights" else self.cash / (self.size or 1.0)

    def after(self, trade: Numbers) -> "Holdings":
        """Return the holdings after a trade, which is in their own units and is paid from cash.

        >>> cc.Holdings({"A": 700}, "values", cash=300).after({"A": -100, "B": 250}).cash
        150.0
        """
        changes, amounts = numbers("trade", trade), numbers(self.kind, self.amounts)
        cost = math.fsum(replace(self, amounts=changes)._values().values())
        amounts |= {name: amounts.get(name, 0.0) + change for name, change in changes.items()}
        return replace(self, amounts=amounts, cash=self.cash - cost, value=self.size)

    def _values(self) -> dict[str, float]:
        amounts = {str(name): amount for name, amount in self.amounts.items()}
        if self.kind != "quantities":
            return amounts
        if unpriced := [name for name, held in amounts.items() if held and name not in self.prices]:
            raise DataError(
                f"Quantities need prices, and there is none for {listing(unpriced)}. Give prices, "
                "or give market values or weights instead."
            )
        return {name: held and held * self.prices[name] for name, held in amounts.items()}

    def _net_and_gross(self) -> tuple[float, float]:
        values = self._values().values()
        return math.fsum([*values, self.cash]), math.fsum(map(abs, values))


def numbers(what: str, given: Numbers) -> dict[str, float]:
    """Return a finite number for each name."""
    if not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{what} must map asset names to numbers; positions are never matched.")
    found: dict[str, float] = {}
    for name, value in given.items():
        real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
        if not (real and abs(value) < _LARGEST):
            raise DataError(f"{name} must have a finite number in {what}, not {value!r}.")
        if str(name) in found:
            raise DataError(f"{name} is named more than once in {what}.")
        found[str(name)] = float(value)
    return found

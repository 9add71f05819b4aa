"""Whiteners by the names that specs use. A new whitener is added to KINDS."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

from covcast._numerics.checks import check_choice, listing
from covcast.errors import SpecError
from covcast.whiteners.base import Whitener
from covcast.whiteners.combined import CombinedWhitener
from covcast.whiteners.constant import ConstantWhitener
from covcast.whiteners.diagonal import DiagonalWhitener
from covcast.whiteners.ewma import EWMAWhitener
from covcast.whiteners.factor import FactorWhitener
from covcast.whiteners.garch import GarchWhitener
from covcast.whiteners.iewma import IEWMAWhitener
from covcast.whiteners.iterated import IteratedWhitener
from covcast.whiteners.market import MarketWhitener
from covcast.whiteners.mean import MeanWhitener
from covcast.whiteners.orderings import BestOrderWhitener, FusedWhitener
from covcast.whiteners.permutation import PermutationWhitener
from covcast.whiteners.regression import RegressionWhitener
from covcast.whiteners.shrinkage import ShrinkageWhitener
from covcast.whiteners.sma import SMAWhitener
from covcast.whiteners.volatility import RecalibrationWhitener, VolatilityWhitener

T = TypeVar("T")

_CLASSES: tuple[type[Whitener], ...] = (
    BestOrderWhitener,
    CombinedWhitener,
    ConstantWhitener,
    DiagonalWhitener,
    EWMAWhitener,
    FactorWhitener,
    FusedWhitener,
    GarchWhitener,
    IEWMAWhitener,
    IteratedWhitener,
    MarketWhitener,
    MeanWhitener,
    PermutationWhitener,
    RecalibrationWhitener,
    RegressionWhitener,
    ShrinkageWhitener,
    SMAWhitener,
    VolatilityWhitener,
)
KINDS = {cls._kind: cls for cls in _CLASSES}
# The settings that hold lists of whiteners.
_NESTED = ("stages", "experts")


def settings_of(whitener: Whitener) -> dict[str, Any]:
    """Return the kind and every setting, in JSON's types."""
    return {"kind": whitener._kind} | {
        f.name: _plain(getattr(whitener, f.name)) for f in fields(whitener)
    }


def from_settings(settings: Any) -> Whitener:
    """Make the whitener that `settings_of` describes. Settings left out take their defaults."""
    if isinstance(settings, Whitener):
        return settings
    if not isinstance(settings, Mapping):
        raise SpecError(f'A stage is a table such as {{"kind": "sma"}}, not {settings!r}.')
    given = dict(settings)
    check_choice("A stage's kind", kind := given.pop("kind", None), KINDS)
    for name in _NESTED:
        if isinstance(given.get(name), list | tuple):
            given[name] = [from_settings(part) for part in given[name]]
    return build(KINDS[kind], given, f"the {kind} stage")


def build(cls: type[T], given: Any, what: str) -> T:
    """Make a dataclass from a mapping, naming any key that is unknown or missing."""
    if not isinstance(given, Mapping):
        raise SpecError(f"The settings of {what} must be a table, not {given!r}.")
    known = {f.name: f for f in fields(cls)}  # type: ignore[arg-type]
    if unknown := [key for key in given if key not in known]:
        raise SpecError(
            f"There is no setting {listing(unknown)} in {what}; it has {listing(known) or 'none'}."
        )
    needed = [name for name, f in known.items() if f.default is f.default_factory is MISSING]
    if absent := [name for name in needed if name not in given]:
        raise SpecError(f"The setting {listing(absent)} is missing from {what}.")
    return cls(**given)


def _plain(value: Any) -> Any:
    if isinstance(value, Whitener):
        return settings_of(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value

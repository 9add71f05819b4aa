"""Ready-made specs."""

from collections.abc import Callable
from dataclasses import replace

from covcast._checks import check_choice
from covcast.features import ABS_RETURNS, Feature
from covcast.spec import Spec
from covcast.whiteners.constant import ConstantWhitener
from covcast.whiteners.ewma import EWMAWhitener
from covcast.whiteners.regression import RegressionWhitener
from covcast.whiteners.sma import SMAWhitener

_WINDOWS = (1, 5, 20, 60)
_TRAILING_VIX = tuple(Feature("VIX", window) for window in _WINDOWS)
_VIX_AND_VOL = _TRAILING_VIX + tuple(Feature(ABS_RETURNS, window) for window in _WINDOWS)


def _regression() -> RegressionWhitener:
    # The paper's ridge of 1e-5 is in units of its own returns, whose variances are near 5e-5.
    return RegressionWhitener(ridge=0.2, standardize=True)


_PRESETS: dict[str, Callable[[], Spec]] = {
    "default": lambda: Spec(
        [_regression(), SMAWhitener(50)], [replace(f, optional=True) for f in _VIX_AND_VOL]
    ),
    "constant": lambda: Spec([ConstantWhitener()]),
    "sma": lambda: Spec([SMAWhitener(50)]),
    "ewma": lambda: Spec([EWMAWhitener(63)]),
    "vix": lambda: Spec([RegressionWhitener(standardize=True)], [Feature("VIX")]),
    "tr-vix": lambda: Spec([_regression()], _TRAILING_VIX),
    "tr-vix-vol": lambda: Spec([_regression()], _VIX_AND_VOL),
    "sma-then-regression": lambda: Spec(
        [SMAWhitener(50), RegressionWhitener(ridge=1e-5, offset_ridge=1e4)], _VIX_AND_VOL
    ),
    "regression-then-sma": lambda: Spec([_regression(), SMAWhitener(50)], _VIX_AND_VOL),
}
PRESETS = tuple(_PRESETS)


def preset(name: str) -> Spec:
    check_choice("A preset", name, PRESETS)
    return replace(_PRESETS[name](), name=name)

"""Ready-made specs."""

from collections.abc import Callable
from dataclasses import replace

from covcast._numerics.checks import check_choice
from covcast.features import ABS_RETURNS, SEASONS, Feature
from covcast.spec import Spec
from covcast.whiteners.base import Whitener
from covcast.whiteners.combined import CombinedWhitener
from covcast.whiteners.constant import ConstantWhitener
from covcast.whiteners.ewma import EWMAWhitener
from covcast.whiteners.factor import FactorWhitener
from covcast.whiteners.garch import GarchWhitener
from covcast.whiteners.iewma import IEWMAWhitener
from covcast.whiteners.iterated import IteratedWhitener
from covcast.whiteners.market import MarketWhitener
from covcast.whiteners.regression import RegressionWhitener
from covcast.whiteners.shrinkage import ShrinkageWhitener
from covcast.whiteners.sma import SMAWhitener
from covcast.whiteners.volatility import RecalibrationWhitener, VolatilityWhitener

_WINDOWS = (1, 5, 20, 60)
_TRAILING_VIX = tuple(Feature("VIX", window) for window in _WINDOWS)
_VIX_AND_VOL = _TRAILING_VIX + tuple(Feature(ABS_RETURNS, window) for window in _WINDOWS)
_VIX_AND_SEASONS = (
    *(Feature("VIX", h, "clip", optional=True, statistic="surprise") for h in (3, 16, 63)),
    *(Feature(season, map="clip", optional=True) for season in SEASONS),
)


def _regression() -> RegressionWhitener:
    # The paper's ridge of 1e-5 is in units of its own returns, whose variances are near 1e-4.
    return RegressionWhitener(ridge=0.075, standardize=True)


def _default_stages() -> list[Whitener]:
    experts: list[Whitener] = [
        IteratedWhitener([VolatilityWhitener(), ShrinkageWhitener(15)]),
        IteratedWhitener(
            [VolatilityWhitener(common=True), ShrinkageWhitener(60, correlation=False)]
        ),
        MarketWhitener(20, beta_shrinkage=0.25, residual_half_life=25, shrinkage=0.02),
        MarketWhitener(250, beta_shrinkage=0.35, residual_half_life=250, shrinkage=0.05),
    ]
    return [CombinedWhitener(experts), RecalibrationWhitener()]


def _cm_iewma(*pairs: tuple[float, float]) -> list[Whitener]:
    # Adding 5% to the fastest expert's diagonal is, up to scale, this much shrinkage.
    experts = [IEWMAWhitener(*pair, shrinkage=0.05 if pair == pairs[0] else 0.0) for pair in pairs]
    return [CombinedWhitener(experts, window=10)]


_PRESETS: dict[str, Callable[[], Spec]] = {
    "default": lambda: Spec(
        _default_stages(),
        _VIX_AND_SEASONS,
        weight_half_life=2500,
        window=6000,
        wide_stages=[FactorWhitener()],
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
    "iewma": lambda: Spec([IEWMAWhitener(63, 125)]),
    "cm-iewma": lambda: Spec(
        _cm_iewma((5, 10), (10, 21), (21, 63), (63, 125), (125, 250), (250, 500))
    ),
    "ccc": lambda: Spec([GarchWhitener(dynamic=False)]),
    "dcc": lambda: Spec([GarchWhitener()]),
    "factor": lambda: Spec([FactorWhitener()], _VIX_AND_SEASONS, window=2500),
}
PRESETS = tuple(_PRESETS)


def preset(name: str) -> Spec:
    check_choice("A preset", name, PRESETS)
    return replace(_PRESETS[name](), name=name)

"""Covariance forecasts for daily returns. The names listed here are the public interface."""

from covcast.calendars import Calendar
from covcast.errors import (
    ConvergenceWarning,
    CovcastError,
    DataError,
    NotFittedError,
    SingularError,
    SpecError,
    TooLargeError,
)
from covcast.evaluation.backtest import Backtest, evaluate
from covcast.evaluation.search import Search, search
from covcast.evaluation.statistics import Coverage, Difference
from covcast.evaluation.walk import past_forecasts, walk_forward
from covcast.features import Feature
from covcast.filtered import Filtered, Sweep
from covcast.forecast import FactorModel, Forecast, Scale
from covcast.horizons import replicate
from covcast.maps import ClipMap, MinMaxMap, QuantileMap
from covcast.model import RiskModel
from covcast.presets import PRESETS
from covcast.risk import PortfolioRisk, TailRisk, portfolio_risk
from covcast.solvers.report import FitReport
from covcast.spec import Spec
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
from covcast.whiteners.whitened import Whitened

__all__ = [
    "PRESETS",
    "Backtest",
    "BestOrderWhitener",
    "Calendar",
    "ClipMap",
    "CombinedWhitener",
    "ConstantWhitener",
    "ConvergenceWarning",
    "CovcastError",
    "Coverage",
    "DataError",
    "DiagonalWhitener",
    "Difference",
    "EWMAWhitener",
    "FactorModel",
    "FactorWhitener",
    "Feature",
    "Filtered",
    "FitReport",
    "Forecast",
    "FusedWhitener",
    "GarchWhitener",
    "IEWMAWhitener",
    "IteratedWhitener",
    "MarketWhitener",
    "MeanWhitener",
    "MinMaxMap",
    "NotFittedError",
    "PermutationWhitener",
    "PortfolioRisk",
    "QuantileMap",
    "RecalibrationWhitener",
    "RegressionWhitener",
    "RiskModel",
    "SMAWhitener",
    "Scale",
    "Search",
    "ShrinkageWhitener",
    "SingularError",
    "Spec",
    "SpecError",
    "Sweep",
    "TailRisk",
    "TooLargeError",
    "VolatilityWhitener",
    "Whitened",
    "Whitener",
    "evaluate",
    "past_forecasts",
    "portfolio_risk",
    "replicate",
    "search",
    "walk_forward",
]

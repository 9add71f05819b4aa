"""Covariance forecasts for daily returns. The names listed here are the public interface."""

from covcast.errors import *
from covcast.horizons import replicate
from covcast.maps import ClipMap, MinMaxMap, QuantileMap
from covcast.whiteners.base import Whitener
from covcast.whiteners.constant import ConstantWhitener
from covcast.whiteners.diagonal import DiagonalWhitener
from covcast.whiteners.ewma import EWMAWhitener
from covcast.whiteners.iterated import IteratedWhitener
from covcast.whiteners.mean import MeanWhitener
from covcast.whiteners.orderings import BestOrderWhitener, FusedWhitener
from covcast.whiteners.permutation import PermutationWhitener
from covcast.whiteners.regression import RegressionWhitener
from covcast.whiteners.sma import SMAWhitener

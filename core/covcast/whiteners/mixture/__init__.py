"""The default model: a calibrated mixture of factor models. docs/default.md has the formulas."""

from covcast.whiteners.mixture.whitener import MixtureWhitener

__all__ = ["MixtureWhitener"]

"""Covariance forecasts for daily returns. `RiskModel` is the place to start.

The public names are listed in __init__.pyi. Each is imported at its first use, so that a program
which needs only the errors or the presets' names does not wait for pandas.
"""

from pkgutil import iter_modules

from lazy_loader import attach_stub

__getattr__, __dir__, _names = attach_stub(__name__, __file__)
__all__ = sorted(set(_names) - {module.name for module in iter_modules(__path__)})

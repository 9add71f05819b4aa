"""What a whitener is written against: the `History` and `Outcomes` that it is given, and the
paths that it can return. `Whitener` has an example.
"""

from covcast._engine.history import History
from covcast._engine.outcomes import Outcomes
from covcast._engine.paths import CovariancePath, DiagonalPath, Path

__all__ = ["CovariancePath", "DiagonalPath", "History", "Outcomes", "Path"]

"""The paths that a whitener can return."""

from covcast._engine.paths import CovariancePath, DiagonalPath, Path

__all__ = ["CovariancePath", "DiagonalPath", "Path"]

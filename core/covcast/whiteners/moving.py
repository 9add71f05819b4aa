"""What the moving averages of outer products share."""

from collections.abc import Callable

from covcast._arrays import Array
from covcast._checks import check_number
from covcast._matrices import diagonals, factors_of
from covcast.errors import SpecError
from covcast.whiteners.history import History
from covcast.whiteners.paths import Path


class AveragePath(Path):
    """Forecasts `average(rows)`, with its off-diagonal shrunk toward zero."""

    def __init__(
        self, history: History, warm_up: int, average: Callable[[slice], Array], shrinkage: float
    ) -> None:
        super().__init__(history, history.start + warm_up)
        self._average, self._shrinkage = average, shrinkage

    def factors(self, rows: slice) -> Array:
        covariances = self._average(rows)
        if self._shrinkage:
            variances = diagonals(covariances).copy()
            covariances *= 1 - self._shrinkage
            diagonals(covariances)[:] = variances
        return factors_of(covariances, self.history.series, self.namer(rows))


def check_memory(setting: str, rows: float, n: int | None, shrinkage: float, longer: str) -> None:
    """Refuse an average over fewer rows than there are series, unless it is shrunk."""
    check_number("shrinkage", shrinkage, at_most=1)
    if n is not None and rows < n and not shrinkage:
        raise SpecError(
            f"{setting} averages about {rows:.0f} rows, too few for {n} series: the matrix would "
            f"be singular or nearly so. Use {longer}, or set shrinkage (such as 0.1)."
        )

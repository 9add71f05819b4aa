"""Labels a chain's matrices as forecasts, with their dates and their warnings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from covcast._engine.estimation import AlignedPanel
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array
from covcast._numerics.covariances import Covariance
from covcast.calendars import Calendar
from covcast.errors import DataError
from covcast.forecast import Forecast
from covcast.whiteners.iterated import IteratedWhitener


def warmed_up(line: AlignedPanel, path: Path, origin: int) -> Path:
    """Return the path, which must have warmed up by that origin."""
    if origin < 1 or path.start > origin:
        needed = f"{path.start} rows" if origin >= 1 else "rows"
        raise DataError(
            f"The model needs {needed} of returns from {line.layout.first.date()} on to warm up, "
            f"and has {origin}."
        )
    return path


def unconverged(chains: Sequence[IteratedWhitener]) -> list[str]:
    """Return a warning for each kind of stage whose fit stopped short."""
    stages = [stage for chain in chains for stage in chain._walk() if hasattr(stage, "report_")]
    kinds = dict.fromkeys(stage.kind for stage in stages if not stage.report_.converged)
    return [f"The {kind} fit did not converge." for kind in kinds]


def describe(
    line: AlignedPanel,
    features: pd.DataFrame | None,
    calendar: Calendar,
    origin: int,
    horizon: int,
    matrix: tuple[Covariance, Array | None],
    notes: Sequence[str],
) -> Forecast:
    """Return the forecast that a chain's covariance and mean make at that origin."""
    universe, columns = line.universe, line.served(origin)
    as_of, returns_through = line.sessions[origin + line.lag - 1], line.dates[origin - 1]
    if not len(columns):
        reasons = "; ".join(f"{s}: {why}" for s, why in list(line.excluded(origin).items())[:5])
        raise DataError(f"No series can be forecast as of {as_of.date()}. {reasons}.")
    served = np.zeros(len(universe.series), dtype=bool)
    served[columns] = True
    warnings = [*line.layout.notes, *notes, *universe.warnings(origin, served)]
    if line.lag:
        warnings.append(
            f"The returns end on {returns_through.date()}, {line.lag} "
            f"session{'s' * (line.lag > 1)} before the features; the forecast is fitted for "
            "that lag."
        )
    ends = line.layout.features.last_dates(features, as_of)
    for source in line.layout.features.ranges:
        if source not in ends or (as_of - ends[source]).days > line.layout.features.max_age:
            since = f"ends on {ends[source].date()}" if source in ends else "has no values"
            warnings.append(f"{source} {since}, so the forecast is made without it.")
        elif ends[source] < as_of:
            warnings.append(f"{source} ends on {ends[source].date()}; that value is used.")

    target, (form, mean) = calendar.following(as_of, horizon), matrix
    return Forecast(
        assets=[universe.series[j] for j in columns],
        horizon=horizon,
        as_of=as_of,
        target_start=target[0],
        target_end=target[-1],
        returns_through=returns_through,
        features_through=min(ends.values(), default=None),
        periods_per_year=calendar.periods_per_year,
        excluded=line.excluded(origin),
        warnings=warnings,
        _form=line.arrange(form, columns),
        _mean=None if mean is None else line.arrange_rows(mean, columns),
    )


def matrices(path: Path, rows: slice) -> list[tuple[Covariance, Array | None]]:
    """Return each origin's covariance and mean."""
    forms, means = path.forms(rows), path.means(rows)
    return [(form, None if means is None else means[i]) for i, form in enumerate(forms)]

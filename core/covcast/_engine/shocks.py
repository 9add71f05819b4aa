"""Filtered historical simulation: past moves, rescaled to today's forecast."""

import numpy as np
import pandas as pd

from covcast._engine.aligned import AlignedPanel
from covcast._engine.labels import Prediction, predictions
from covcast._engine.paths import Path
from covcast._numerics.arrays import Array
from covcast._numerics.averages import window_sums
from covcast.errors import DataError


def past_residuals(line: AlignedPanel, path: Path, horizon: int, days: int) -> pd.DataFrame:
    """Return the latest `days` sums of `horizon` returns, each whitened by the forecast made
    before it, and dated by its first day. A series that lacks most of those returns has NaN.
    """
    stop = len(line.dates) - line.lag - horizon + 1
    rows = slice(max(path.start, stop - days - horizon + 1), stop)
    if rows.start >= rows.stop:
        raise DataError(f"There are too few returns to simulate {horizon} sessions from.")
    daily = line.history.y[rows.start + line.lag :]
    seen = window_sums(np.isfinite(daily).astype(float), horizon)
    moves = window_sums(np.nan_to_num(daily), horizon) / np.sqrt(np.maximum(seen, 1))
    known = (2 * seen > horizon) & np.isfinite(line.history.scored[rows])
    residuals = np.full(moves.shape, np.nan)
    for i, (form, mean) in enumerate(predictions(path, rows)):
        if len(present := np.flatnonzero(known[i])):
            move = moves[i] if mean is None else moves[i] - mean * np.sqrt(seen[i])
            part = form if known[i].all() else form.take(present)
            residuals[i, present] = part.whiten(move[present])
    kept = np.flatnonzero(known.any(axis=1))
    dates = line.dates[rows.start + line.lag : rows.stop + line.lag]
    return pd.DataFrame(residuals[kept], dates[kept])


def rescaled(line: AlignedPanel, residuals: Array, today: Prediction, horizon: int) -> Array:
    """Return moves over the horizon, for the served series, from residuals that have no gaps."""
    origin, form = len(line.dates), today.form
    target = line.panel.calendar.following(line.as_of(origin), horizon)
    if (events := line.event_risk(origin, target)) is not None:
        form = events.added_to(form, horizon)
    moves = form.colour(residuals) * np.sqrt(horizon)
    moves = moves if today.mean is None else moves + horizon * today.mean
    return np.asarray(line.arrange_rows(moves, line.served(origin)))

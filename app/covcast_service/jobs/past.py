"""Work over the past: backfills, backtests, searches, and the check of a stored forecast."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

import covcast as cc
from covcast_service.errors import ConflictError
from covcast_service.jobs import cluster, lookup
from covcast_service.jobs.inputs import Inputs, read_inputs, spec_of
from covcast_service.jobs.refit import record
from covcast_service.jobs.service import Service
from covcast_service.store import models, publications
from covcast_service.store.models import Model
from covcast_service.store.publications import Provenance, Publication, Walk

_DEFAULT_DAYS, _DATES_AT_ONCE = 500, 100
# Another processor or BLAS rounds differently.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Verified:
    """`difference` is the largest over all horizons, in units of correlation."""

    publication: Publication
    difference: float

    @property
    def agrees(self) -> bool:
        return self.difference <= _ROUNDING


def backfill(
    service: Service,
    name: str,
    start: dt.date | None = None,
    end: dt.date | None = None,
    refit_every: int = 250,
    returns_lag: int = 0,
) -> list[dt.date]:
    """Publish walk-forward forecasts for the dates that have none, and return those dates."""
    model, inputs = _read(service, name)
    days = pd.DatetimeIndex(inputs.returns.index)
    start = start or days[max(len(days) // 2, len(days) - _DEFAULT_DAYS)].date()
    with service.database.reading() as tx:
        taken = set(publications.dates(tx, name, start, end))
    wanted = {d for d in days.date[:-1] if start <= d <= (end or dt.date.max)} - taken
    if not wanted:
        return []
    walk = Walk(start=min(wanted), refit_every=refit_every, returns_lag=returns_lag)
    provenance, added = inputs.provenance.model_copy(update={"walk": walk}), []
    forecasts = _walk(service, model, inputs, walk, max(wanted))
    by_date = [list(same) for _, same in groupby(forecasts, lambda f: f.as_of)]
    for first in range(0, len(by_date), _DATES_AT_ONCE):
        with service.database.writing(f"model {name}") as tx:
            if models.get(tx, name).created_at != model.created_at:
                raise ConflictError(f"The model {name} was replaced during the backfill.")
            wanted -= set(publications.dates(tx, name, start, end))
            for same in by_date[first : first + _DATES_AT_ONCE]:
                if same[0].as_of.date() in wanted:
                    added.append(
                        record(service, tx, name, "backfill", None, provenance, same).as_of
                    )
    return added


def verify(
    service: Service, name: str, as_of: dt.date | None = None, version: int | None = None
) -> Verified:
    """Compute a stored forecast again, from its version and its revisions."""
    publication = lookup.find(service, name, None, as_of, version).publication
    model, inputs = _read(service, name, publication.provenance)
    with service.database.reading() as tx:
        stored = [publications.forecast(tx, publication, h) for h in publication.horizons]
        parameters = publication.version and models.parameters(tx, name, publication.version)
    if isinstance(parameters, bytes):
        again = inputs.forecasts(cc.RiskModel.from_bytes(parameters))
    else:
        assert publication.provenance.walk is not None
        again = _walk(service, model, inputs, publication.provenance.walk, publication.as_of)
    found = {(f.as_of, f.horizon): f for f in again}
    return Verified(
        publication, max(_difference(f, found.get((f.as_of, f.horizon))) for f in stored)
    )


def backtest(
    service: Service, name: str, against: Sequence[str], **schedule: Any
) -> tuple[dict[str, cc.Backtest], list[str]]:
    """Walk the model, and then each baseline preset, forward. Also return why any could not be."""
    model, inputs = _read(service, name)
    rivals = {preset: inputs.unfitted(model.definition, preset) for preset in against}
    data, failures = (inputs.returns, inputs.features), []
    with cluster.folds(service.settings) as n_jobs:
        ours = inputs.unfitted(model.definition)
        runs = {
            name: cc.walk_forward(ours, *data, factors=inputs.factors, n_jobs=n_jobs, **schedule)
        }
        for preset, rival in rivals.items():
            try:
                label = f"preset {preset}" if preset == name else preset
                runs[label] = cc.walk_forward(rival, *data, n_jobs=n_jobs, **schedule)
            except (cc.DataError, cc.SpecError) as error:
                failures.append(f"The baseline {preset} cannot be run. {error}")
    return runs, failures


def outlook(service: Service, name: str) -> tuple[cc.Filtered, Sequence[int]]:
    """Fit the model on all its data, storing nothing, and return it with its horizons."""
    model, inputs = _read(service, name)
    fitted = inputs.unfitted(model.definition).fit(inputs.returns, inputs.features, inputs.factors)
    return inputs.filter(fitted), fitted.horizons_


def search(
    service: Service, name: str, grid: dict[str, list[Any]], presets: Sequence[str], **folds: Any
) -> cc.Search:
    """Score variations of the model's spec, and presets, on its data."""
    model, inputs = _read(service, name)
    spec = spec_of(model.definition)
    specs: list[cc.Spec | str] = [*(spec.grid(grid) if grid else [spec]), *presets]
    with cluster.folds(service.settings):
        return cc.search(specs, inputs.returns, inputs.features, **folds)


def _read(
    service: Service, name: str, provenance: Provenance | None = None
) -> tuple[Model, Inputs]:
    with service.database.reading() as tx:
        model = models.get(tx, name)
        return model, read_inputs(tx, model.definition, service.settings, provenance)


def _walk(
    service: Service, model: Model, inputs: Inputs, walk: Walk, last: dt.date
) -> list[cc.Forecast]:
    """Return the forecasts as of `walk.start` to `last`."""
    rows = inputs.returns.index.searchsorted(pd.Timestamp(last), side="right") + 1
    with cluster.folds(service.settings) as n_jobs:
        return cc.past_forecasts(
            inputs.unfitted(model.definition),
            inputs.returns.iloc[:rows],
            inputs.features,
            walk.start + dt.timedelta(1),
            walk.refit_every,
            walk.returns_lag,
            factors=inputs.factors,
            n_jobs=n_jobs,
        )


def _difference(stored: cc.Forecast, again: cc.Forecast | None) -> float:
    if again is None or again.assets != stored.assets:
        return np.inf
    scale = np.outer(stored.volatility, stored.volatility)
    return float((np.abs((stored.covariance - again.covariance).to_numpy()) / scale).max())

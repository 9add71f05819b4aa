"""Work over the past: backtests, searches, and the check of a stored forecast."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import covcast as cc
from covcast_service import cluster
from covcast_service.queries import lookup
from covcast_service.queries.inputs import Inputs, read_inputs, spec_of
from covcast_service.service import Service
from covcast_service.store import models, publications
from covcast_service.store.models import Model
from covcast_service.store.publications import Provenance, Publication, Walk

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


def verify(
    service: Service, name: str, as_of: dt.date | None = None, version: int | None = None
) -> Verified:
    """Compute a stored forecast again, from its version and its revisions."""
    publication = lookup.find(service, name, None, as_of, version).publication
    model, inputs = read_model(service, name, publication.provenance)
    with service.database.reading() as tx:
        stored = [publications.forecast(tx, publication, h) for h in publication.horizons]
        parameters = publication.version and models.parameters(tx, name, publication.version)
    if isinstance(parameters, bytes):
        again = inputs.forecasts(cc.RiskModel.from_bytes(parameters))
    else:
        assert publication.provenance.walk is not None
        again = walk_forecasts(
            service, model, inputs, publication.provenance.walk, publication.as_of
        )
    found = {(f.as_of, f.horizon): f for f in again}
    return Verified(
        publication, max(_difference(f, found.get((f.as_of, f.horizon))) for f in stored)
    )


def backtest(
    service: Service, name: str, against: Sequence[str], **schedule: Any
) -> tuple[dict[str, cc.Backtest], list[str]]:
    """Walk the model, and then each baseline preset, forward. Also return why any could not be."""
    model, inputs = read_model(service, name)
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
    model, inputs = read_model(service, name)
    fitted = inputs.unfitted(model.definition).fit(inputs.returns, inputs.features, inputs.factors)
    return inputs.filter(fitted), fitted.horizons_


def search(
    service: Service, name: str, grid: dict[str, list[Any]], presets: Sequence[str], **folds: Any
) -> cc.Search:
    """Score variations of the model's spec, and presets, on its data."""
    model, inputs = read_model(service, name)
    spec = spec_of(model.definition)
    specs: list[cc.Spec | str] = [*(spec.grid(grid) if grid else [spec]), *presets]
    with cluster.folds(service.settings):
        return cc.search(specs, inputs.returns, inputs.features, **folds)


def read_model(
    service: Service, name: str, provenance: Provenance | None = None
) -> tuple[Model, Inputs]:
    with service.database.reading() as tx:
        model = models.get(tx, name)
        return model, read_inputs(tx, model.definition, service.settings, provenance)


def walk_forecasts(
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

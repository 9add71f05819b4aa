"""Fit, check, publish; and the rollback. Fits run outside transactions, and each publish is one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version as package_version
from typing import Any

import numpy as np

from covcast import CovcastError, Forecast, RiskModel
from covcast_service import cluster
from covcast_service.errors import ConflictError
from covcast_service.queries.freshness import stale_sessions
from covcast_service.queries.inputs import Inputs, data_state, read_inputs
from covcast_service.service import Service
from covcast_service.store import models, publications
from covcast_service.store.database import Transaction
from covcast_service.store.models import Model, PointerMove, Version
from covcast_service.store.publications import Origin, Provenance, Publication


@dataclass(frozen=True)
class Outcome:
    succeeded: bool
    message: str
    version: int | None = None


@dataclass(frozen=True)
class _Work:
    """What a refit computes. `carried` is the live version's forecasts from the same data."""

    carried: list[Forecast]
    failure: str | None
    parameters: bytes = b""
    forecasts: Sequence[Forecast] = ()
    report: dict[str, Any] | None = None


def refit(service: Service, name: str) -> Outcome:
    """Make the version of the present data, unless it exists, and publish from the live one."""
    while True:
        with service.database.reading() as tx:
            model = models.get(tx, name)
            state = data_state(tx, model, service.settings)
            if found := models.versions(tx, name, state):
                return _existing(found[0])
            inputs = read_inputs(tx, model.definition, service.settings)
            live = models.parameters(tx, name, model.live_version) if model.live_version else None
        limit = service.settings.max_volatility_ratio
        task = partial(_work, inputs.unfitted(model.definition), inputs, live, limit)
        work = cluster.run(service.settings, task)
        with service.database.writing(f"model {name}") as tx:
            # Otherwise another process has published meanwhile, perhaps from newer data.
            if models.get(tx, name) == model and not models.versions(tx, name, state):
                return _publish(service, tx, model, state, inputs.provenance, work)


def set_live(service: Service, name: str, version: int | None) -> Model:
    """Serve this version, on the present data, until released. None releases the hold."""
    while True:
        with service.database.reading() as tx:
            model = models.get(tx, name)
            if version is None and not model.held:
                return model
            passed = [v.version for v in models.versions(tx, name) if v.rejection is None]
            number = max(passed, default=model.live_version or 0) if version is None else version
            fitted = RiskModel.from_bytes(models.parameters(tx, name, number))
            inputs = read_inputs(tx, model.definition, service.settings)
        try:
            forecasts = inputs.forecasts(fitted)
        except CovcastError as error:
            raise ConflictError(
                f"Version {number} cannot forecast the present data. {error}"
            ) from None
        with service.database.writing(f"model {name}") as tx:
            if models.get(tx, name) == model:
                reason = "released" if version is None else "held"
                published = record(service, tx, name, "live", number, inputs.provenance, forecasts)
                move = PointerMove(service.now(), number, reason)
                models.point(tx, model, move, published.number, held=version is not None)
                return models.get(tx, name)


def record(
    service: Service,
    tx: Transaction,
    name: str,
    origin: Origin,
    version: int | None,
    provenance: Provenance,
    forecasts: Sequence[Forecast],
) -> Publication:
    """Store the forecasts of one date."""
    as_of, now = forecasts[0].as_of.date(), service.now()
    late = (
        0
        if origin == "backfill"
        else stale_sessions(provenance.sessions, as_of, now, service.settings)
    )
    horizons = [forecast.horizon for forecast in forecasts]
    through = forecasts[0].returns_through.date()
    draft = Publication(name, 0, as_of, origin, version, now, late, horizons, provenance, through)
    return publications.add(tx, draft, forecasts)


def _existing(version: Version) -> Outcome:
    if version.rejection:
        return Outcome(
            False, f"Version {version.version} is not live. {version.rejection}", version.version
        )
    return Outcome(
        True, f"The data has not changed since version {version.version}.", version.version
    )


def _work(model: RiskModel, inputs: Inputs, live: bytes | None, limit: float) -> _Work:
    try:
        carried = inputs.forecasts(RiskModel.from_bytes(live)) if live else []
    except CovcastError:
        carried = []
    try:
        forecasts = inputs.forecasts(model.fit(inputs.returns, inputs.features, inputs.factors))
    except (CovcastError, np.linalg.LinAlgError) as error:
        return _Work(carried, str(error))
    report = {
        "assets": len(forecasts[0].assets),
        "trained_from": str(model.trained_from_.date()),
        "trained_through": str(model.trained_through_.date()),
        "converged": model.converged_,
        "condition_numbers": {str(f.horizon): f.condition_number for f in forecasts},
        "solver": [
            {"horizon": horizon, "stage": stage} | asdict(fit)
            for horizon, stages in model.reports_.items()
            for stage, fit in stages
        ],
    }
    failure = (
        _disagreement(forecasts, carried, limit)
        if model.converged_
        else "The fit did not converge."
    )
    return _Work(carried, failure, model.to_bytes(), forecasts, report)


def _disagreement(new: list[Forecast], carried: list[Forecast], limit: float) -> str | None:
    """Both come from the same data, so a wild market moves them together and trips nothing."""
    by_horizon = {forecast.horizon: forecast for forecast in carried}
    for forecast in new:
        if (old := by_horizon.get(forecast.horizon)) is None:
            continue
        ratios = (forecast.volatility / old.volatility).dropna()
        if len(far := ratios[(ratios > limit) | (ratios < 1 / limit)]):
            return (
                f"Its volatility of {far.index[0]} at horizon {forecast.horizon} is "
                f"{far.iloc[0]:.3g} times the live version's, and the limit is {limit:g}."
            )
    return None


def _publish(
    service: Service, tx: Transaction, model: Model, state: str, provenance: Provenance, work: _Work
) -> Outcome:
    name, now, number = model.name, service.now(), None
    promoted = work.failure is None and not model.held
    if work.report is not None:
        number = models.next_version(tx, name)
        made = Version(
            number,
            now,
            state,
            provenance.revisions,
            work.report,
            package_version("covcast"),
            work.failure,
        )
        models.add_version(tx, name, made, work.parameters)
        origin: Origin = "live" if promoted else "candidate"
        published = record(service, tx, name, origin, number, provenance, work.forecasts)
        if promoted:
            models.point(tx, model, PointerMove(now, number, "refit"), published.number, held=False)
            return Outcome(True, f"Version {number} is live, as of {published.as_of}.", number)

    message = f"Version {number} is not live." if number else "The fit failed."
    message += f" {work.failure}" if work.failure else ""
    if model.live_version and model.live_publication:
        serving = publications.get(tx, name, model.live_publication)
        if work.carried and serving.provenance != provenance:
            said = [f"The refit on this data failed. {work.failure}"] if work.failure else []
            carried = [replace(f, warnings=[*f.warnings, *said]) for f in work.carried]
            serving = record(service, tx, name, "live", model.live_version, provenance, carried)
            move = PointerMove(now, model.live_version, "refit")
            models.point(tx, model, move, serving.number, model.held)
        how = "is held" if model.held else "stays live"
        message += f" Version {model.live_version} {how}, with a forecast as of {serving.as_of}."
        if not work.carried:
            return Outcome(False, f"{message} It cannot forecast the new data.", number)
    return Outcome(work.failure is None, message, number)

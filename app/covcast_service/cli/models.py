"""Commands that define, fit and roll back models."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from covcast import PRESETS, SpecError
from covcast_service.cli.common import Confirmed, ModelName, names, open_service, report, show, warn

app = typer.Typer()
model_app = typer.Typer(help="Create, list, roll back and delete models.", no_args_is_help=True)
app.add_typer(model_app, name="model")


@app.command()
def init(starter: Literal["sample", "us-factors"]) -> None:
    """Make datasets and a model, ready to serve. `sample` needs no network."""
    from covcast_service import starters

    jobs = (starters.sample if starter == "sample" else starters.us_factors)(open_service())
    report(jobs)
    print(f"The model {starter} is ready: try `covcast forecast {starter}` or `covcast serve`.")


@app.command()
def refit(
    name: Annotated[str | None, typer.Argument(help="By default, every model.")] = None,
) -> None:
    """Fit a new version if the data has changed, check it, and publish it."""
    from covcast_service.store import models
    from covcast_service.worker import cycle

    service = open_service()
    with service.database.reading() as tx:
        chosen = [name] if name else [model.name for model in models.every(tx)]
    if not chosen:
        print("There are no models. `covcast model create` or `covcast init sample` makes one.")
    report(cycle.run_now(service, "refit", model) for model in chosen)


@model_app.command()
def create(
    name: ModelName,
    returns: Annotated[str, typer.Option(help="A dataset of returns or prices.")],
    features: Annotated[str | None, typer.Option(help="A dataset of levels, such as VIX.")] = None,
    factors: Annotated[
        str | None, typer.Option(help="Factor returns for the factor preset.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help=f"One of {', '.join(PRESETS)}.")] = None,
    spec: Annotated[Path | None, typer.Option(help="A TOML or JSON spec.")] = None,
    horizons: Annotated[str | None, typer.Option(help="Such as 1,20.")] = None,
    assets: Annotated[str | None, typer.Option(help="By default, every series but RF.")] = None,
) -> None:
    """Define a model. It cannot be edited later; make another instead."""
    from covcast import Spec
    from covcast_service.commands import catalog
    from covcast_service.definitions.models import ModelDefinition
    from covcast_service.ingest.text import decode
    from covcast_service.service import define

    text = decode(spec.read_bytes(), None)[0] if spec else None
    if text is not None and not text.strip():
        raise SpecError(f"{spec} is empty.")
    definition = define(
        ModelDefinition,
        name=name,
        returns=returns,
        features=features,
        factors=factors,
        preset=preset,
        spec=None if text is None else Spec.of(f"{text}\n").to_dict(),
        horizons=names(horizons),
        assets=names(assets),
    )
    warn(catalog.create(open_service(), definition)[1])
    print(f"The model {name} is defined. `covcast refit {name}` or a worker fits it.")


@model_app.command("list")
def list_models() -> None:
    """List the models, with their freshness and their last jobs."""
    from covcast_service.queries import status
    from covcast_service.store import models

    service = open_service()
    with service.database.reading() as tx:
        found = [status.of_model(service, tx, model) for model in models.every(tx)]
    rows = [
        [
            m.name,
            m.spec["name"],
            m.returns,
            f"{m.live_version or ''}{' (held)' * m.held}",
            m.as_of,
            m.stale_sessions,
            m.last_job and m.last_job.status,
        ]
        for m in found
    ]
    show(
        ["model", "spec", "returns", "version", "as of", "stale sessions", "last refit"],
        rows,
        (0, 1, 2, 6),
    )
    warn((f"{m.name}: {warning}" for m in found for warning in m.warnings), "Warning")


@model_app.command()
def versions(name: ModelName) -> None:
    """List a model's versions."""
    from covcast_service.queries import status

    with open_service().database.reading() as tx:
        found = status.of_versions(tx, name)
    rows = [
        [
            v.version,
            v.created_at,
            v.trained_through,
            v.assets,
            f"{max(v.condition_numbers.values()):,.0f}",
            "live" if v.live else v.rejection,
        ]
        for v in found
    ]
    show(["version", "made", "trained through", "assets", "condition number", ""], rows, (5,))


@model_app.command()
def rollback(name: ModelName, version: int) -> None:
    """Make a version live, and hold it there until `covcast model release`."""
    from covcast_service.commands.refit import set_live

    set_live(open_service(), name, version)
    print(f"Version {version} of {name} is live, and held.")


@model_app.command()
def release(name: ModelName) -> None:
    """End a hold: the newest version that passed its checks goes live."""
    from covcast_service.commands.refit import set_live

    print(f"Version {set_live(open_service(), name, None).live_version} of {name} is live.")


@model_app.command()
def delete(name: ModelName, yes: Confirmed = False) -> None:
    """Delete a model, with its versions and every forecast that it published."""
    from covcast_service.commands import catalog

    if yes or typer.confirm(f"Delete {name} and every forecast that it published?", abort=True):
        catalog.delete(open_service(), name)

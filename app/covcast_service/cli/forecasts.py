"""Commands that read a published forecast."""

from typing import Annotated

import typer

from covcast_service.cli.common import (
    AsJson,
    AsOf,
    BasisOption,
    Horizon,
    ModelName,
    ScaleOption,
    Staleness,
    VersionNumber,
    names,
    open_service,
    pairs,
    print_footing,
    print_heading,
    print_json,
    show,
    warn_if_revised,
)

app = typer.Typer()
_MOST_CORRELATIONS_SHOWN = 10


@app.command()
def forecast(
    name: ModelName,
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    as_of: AsOf = None,
    version: VersionNumber = None,
    scale: ScaleOption = None,
    assets: Annotated[str | None, typer.Option(help="These only, in this order: B,A.")] = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
) -> None:
    """Print a published forecast."""
    from covcast_service.queries import answers, lookup

    published = lookup.find(open_service(), name, horizon, as_of, version, basis)
    warn_if_revised(published)
    published = published.fresh_within(max_stale_sessions).select(names(assets))
    if as_json:
        print_json(answers.forecast_answer(published, scale or "daily"))
        return
    scale, found = scale or "annual", published.forecast
    print_heading(labels := answers.labels(published, scale))
    shown = found.assets if len(found.assets) <= _MOST_CORRELATIONS_SHOWN else []
    correlations = found.correlation.to_numpy() if shown else [()] * len(found.assets)
    volatility = found.volatility * found.periods(scale) ** 0.5
    rows = [
        [s, f"{v:.2%}", *(f"{c:.2f}" for c in correlations[j])]
        for j, (s, v) in enumerate(volatility.items())
    ]
    show(["asset", f"volatility ({scale})", *shown], rows)
    print_footing(labels)


@app.command()
def scenario(
    name: ModelName,
    features: Annotated[list[str], typer.Argument(help="Such as VIX=40.")],
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    scale: ScaleOption = None,
    as_json: AsJson = False,
) -> None:
    """Print the forecast had the features closed at these values, beside the real one."""
    from covcast_service.queries import answers, lookup
    from covcast_service.queries.replay import Replay

    service, scale = open_service(), scale or ("daily" if as_json else "annual")
    published = lookup.find(service, name, horizon, basis=basis)
    filtered = Replay(service, published.publication).filtered
    answer = answers.scenario_answer(published, filtered, pairs("A feature", features), scale)
    if as_json:
        print_json(answer)
        return
    print_heading(dict(answer))
    columns = zip(
        answer.assets, answer.baseline.volatilities or (), answer.volatilities or (), strict=True
    )
    show(
        ["asset", f"volatility ({scale})", "in the scenario"],
        [[s, f"{a:.2%}", f"{b:.2%}"] for s, a, b in columns],
    )
    print(f"\n{answer.note}")
    print_footing(dict(answer))

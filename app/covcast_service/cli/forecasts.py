"""Commands that read a published forecast."""

from typing import Annotated, Any

import typer

import covcast as cc
from covcast_service.cli.common import (
    AsJson,
    AsOf,
    Horizon,
    ModelName,
    ScaleOption,
    Staleness,
    VersionNumber,
    names,
    open_service,
    pairs,
    show,
    warn,
)

app = typer.Typer()
_MOST_CORRELATIONS_SHOWN = 10


@app.command()
def forecast(
    name: ModelName,
    horizon: Horizon = None,
    as_of: AsOf = None,
    version: VersionNumber = None,
    scale: ScaleOption = None,
    assets: Annotated[str | None, typer.Option(help="These only, in this order: B,A.")] = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
) -> None:
    """Print a published forecast."""
    from covcast_service.queries import answers, lookup

    published = lookup.find(open_service(), name, horizon, as_of, version)
    published = published.fresh_within(max_stale_sessions).select(names(assets))
    if as_json:
        print(answers.forecast_answer(published, scale or "daily").model_dump_json())
        return
    scale, found = scale or "annual", published.forecast
    _heading(labels := answers.labels(published, scale))
    shown = found.assets if len(found.assets) <= _MOST_CORRELATIONS_SHOWN else []
    correlations = found.correlation.to_numpy() if shown else [()] * len(found.assets)
    volatility = found.volatility * found.periods(scale) ** 0.5
    rows = [
        [s, f"{v:.2%}", *(f"{c:.2f}" for c in correlations[j])]
        for j, (s, v) in enumerate(volatility.items())
    ]
    show(["asset", f"volatility ({scale})", *shown], rows)
    _footing(labels)


@app.command()
def risk(
    name: ModelName,
    weights: Annotated[list[str], typer.Option(help="Such as A=0.6,B=0.4.")],
    benchmark: Annotated[list[str] | None, typer.Option(help="Weights, in the same form.")] = None,
    level: Annotated[float, typer.Option(help="Of VaR and expected shortfall.")] = 0.99,
    horizon: Horizon = None,
    as_of: AsOf = None,
    version: VersionNumber = None,
    scale: ScaleOption = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
) -> None:
    """Print a portfolio's risk."""
    from covcast_service.queries import answers, lookup
    from covcast_service.queries.replay import Replay, simulated_shocks

    service, scale = open_service(), scale or ("daily" if as_json else "annual")
    held, against = (
        pairs("--weights", weights),
        pairs("--benchmark", benchmark) if benchmark else None,
    )
    published = lookup.find(service, name, horizon, as_of, version).fresh_within(max_stale_sessions)
    shocks, notes = simulated_shocks(
        lambda: Replay(service, published.publication), published.forecast.horizon
    )
    found = cc.portfolio_risk(
        published.forecast, held, against, level=level, scale=scale, shocks=shocks
    )
    labels = answers.labels(published, scale, [*notes, *found.warnings])
    if as_json:
        print(answers.RiskAnswer(**labels, **answers.risk_figures(found)).model_dump_json())
        return
    _heading(labels)
    rows = [[s, f"{held[str(s)]:g}", f"{c:.2%}"] for s, c in found.contributions.items()]
    total = ["portfolio", f"{sum(held.values()):g}", f"{found.volatility:.2%}"]
    show(["asset", "weight", f"volatility contributed ({scale})"], [*rows, total])
    if found.beta is not None:
        print(f"\nThe tracking error is {found.tracking_error:.2%}, and the beta {found.beta:.2f}.")
    print()
    tails = {"Gaussian": found.gaussian, "historical simulation": found.historical}
    show(
        [f"loss over the horizon, at {100 * level:g}%", "VaR", "expected shortfall"],
        [
            [k, f"{t.value_at_risk:.2%}", f"{t.expected_shortfall:.2%}"]
            for k, t in tails.items()
            if t
        ],
    )
    _footing(labels)


@app.command()
def scenario(
    name: ModelName,
    features: Annotated[list[str], typer.Argument(help="Such as VIX=40.")],
    horizon: Horizon = None,
    scale: ScaleOption = None,
    as_json: AsJson = False,
) -> None:
    """Print the forecast had the features closed at these values, beside the real one."""
    from covcast_service.queries import answers, lookup
    from covcast_service.queries.replay import Replay

    service, scale = open_service(), scale or ("daily" if as_json else "annual")
    published = lookup.find(service, name, horizon)
    filtered = Replay(service, published.publication).filtered
    answer = answers.scenario_answer(published, filtered, pairs("A feature", features), scale)
    if as_json:
        print(answer.model_dump_json())
        return
    _heading(dict(answer))
    columns = zip(
        answer.assets, answer.baseline.volatilities or (), answer.volatilities or (), strict=True
    )
    show(
        ["asset", f"volatility ({scale})", "in the scenario"],
        [[s, f"{a:.2%}", f"{b:.2%}"] for s, a, b in columns],
    )
    print(f"\n{answer.note}")
    _footing(dict(answer))


def _heading(labels: dict[str, Any]) -> None:
    source = f"version {labels['version']}" if labels["version"] else "backfill"
    features = (
        f", features through {labels['features_through']}" if labels["features_through"] else ""
    )
    print(
        f"{labels['model']}, {source}, as of {labels['as_of']}, for {labels['target_start']} to "
        f"{labels['target_end']} (horizon {labels['horizon']}).\n"
        f"Returns through {labels['returns_through']}{features}.\n"
    )


def _footing(labels: dict[str, Any]) -> None:
    warn(f"{name} is excluded: {reason}." for name, reason in labels["excluded"].items())
    warn(labels["warnings"], "Warning")

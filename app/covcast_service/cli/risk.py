"""The command for a portfolio's risk."""

from typing import Annotated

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
    open_service,
    pairs,
    print_footing,
    print_heading,
    show,
)

app = typer.Typer()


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
    from covcast_service.queries.risk import RiskAnswer, risk_figures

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
        print(RiskAnswer(**labels, **risk_figures(found)).model_dump_json())
        return
    print_heading(labels)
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
    print_footing(labels)

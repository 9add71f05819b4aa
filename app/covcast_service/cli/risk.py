"""Commands that measure the holdings that they are given, and store nothing."""

import typer

from covcast_service.cli import holdings as options
from covcast_service.cli.common import (
    AsJson,
    AsOf,
    BasisOption,
    Horizon,
    ModelName,
    ScaleOption,
    Staleness,
    VersionNumber,
    open_service,
    print_json,
    warn,
    warn_if_revised,
)
from covcast_service.cli.risk_tables import print_risk, print_stress

app = typer.Typer()


@app.command()
def risk(
    name: ModelName,
    weights: options.Weights = None,
    holdings: options.HoldingsFile = None,
    value: options.Value = None,
    proxies: options.Proxies = None,
    groups: options.GroupsFile = None,
    group_by: options.GroupBy = None,
    factors: options.Factors = None,
    benchmark: options.Benchmark = None,
    trade: options.Trade = None,
    level: options.Level = None,
    report: options.ReportFile = None,
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    as_of: AsOf = None,
    version: VersionNumber = None,
    scale: ScaleOption = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
    name_column: options.NameColumn = None,
    amount_column: options.AmountColumn = None,
    measure: options.Measure = None,
    account: options.Account = None,
    table: options.Table = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
) -> None:
    """Print a portfolio's risk, and where it comes from."""
    arguments = dict(locals())
    options.require_holdings(weights, holdings)
    from covcast_service.definitions.portfolios import ReportQuestion, RiskQuestion
    from covcast_service.queries import lookup
    from covcast_service.queries import report as reports
    from covcast_service.queries.market import Market
    from covcast_service.queries.risk import risk_answer
    from covcast_service.service import define
    from covcast_service.web.portfolio import portfolio_report

    service = open_service()
    published = lookup.find(service, name, horizon, as_of, version, basis)
    warn_if_revised(published)
    market = Market(service, published.fresh_within(max_stale_sessions))
    held = options.given_holdings(service, market.forecast.assets, arguments)
    question = define(RiskQuestion, **options.asked(service, market.forecast.assets, arguments))
    answer = risk_answer(market, held, question, scale or ("daily" if as_json else "annual"))
    if as_json:
        print_json(answer)
    else:
        print_risk(answer, answer.weights or held.weights or {})
    if report is not None:
        asked = ReportQuestion(**question.model_dump(exclude={"trade"}))
        found = reports.report(market, held, asked, holdings.stem if holdings else "Portfolio")
        report.write_text(portfolio_report(found), "utf-8")
        warn([f"The report is in {report}."])


@app.command()
def stress(
    name: ModelName,
    weights: options.Weights = None,
    holdings: options.HoldingsFile = None,
    shocks: options.Shocks = None,
    scenario: options.Scenario = None,
    start: options.Start = None,
    end: options.End = None,
    value: options.Value = None,
    proxies: options.Proxies = None,
    groups: options.GroupsFile = None,
    group_by: options.GroupBy = None,
    factors: options.Factors = None,
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    as_of: AsOf = None,
    version: VersionNumber = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
    name_column: options.NameColumn = None,
    amount_column: options.AmountColumn = None,
    measure: options.Measure = None,
    account: options.Account = None,
    table: options.Table = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
) -> None:
    """Print the profit or loss when assets or factors are shocked, or in a past period."""
    arguments = dict(locals())
    options.require_holdings(weights, holdings)
    options.require_stress(shocks, start, end)
    from covcast_service.definitions.portfolios import StressQuestion
    from covcast_service.queries import lookup
    from covcast_service.queries.market import Market
    from covcast_service.queries.stress import stress_answer
    from covcast_service.service import define

    service = open_service()
    published = lookup.find(service, name, horizon, as_of, version, basis)
    warn_if_revised(published)
    market = Market(service, published.fresh_within(max_stale_sessions))
    held = options.given_holdings(service, market.forecast.assets, arguments)
    question = define(StressQuestion, **options.asked(service, market.forecast.assets, arguments))
    answer = stress_answer(market, held, question, "daily")
    if as_json:
        print_json(answer)
    else:
        print_stress(answer)

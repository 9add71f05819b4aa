"""Commands for saved portfolios."""

import datetime as dt
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from covcast import SpecError
from covcast_service.cli import holdings as options
from covcast_service.cli.common import (
    AsJson,
    AsOf,
    BasisOption,
    Confirmed,
    ScaleOption,
    Staleness,
    date_option,
    open_service,
    print_json,
    show,
    warn,
    warn_if_revised,
)
from covcast_service.cli.risk_tables import (
    print_history,
    print_portfolios,
    print_risk,
    print_stress,
)

if TYPE_CHECKING:
    from covcast_service.queries.market import Market
    from covcast_service.queries.portfolios import Book

app, group = typer.Typer(), typer.Typer(no_args_is_help=True)
app.add_typer(group, name="portfolio", help="Save portfolios, and follow their risk.")
Name = Annotated[str, typer.Argument(help="The portfolio's name.")]
Horizon = Annotated[int | None, typer.Option(help="In sessions. By default, the portfolio's own.")]


@group.command()
def save(
    name: Name,
    model: Annotated[str | None, typer.Option(help="The model that measures it.")] = None,
    weights: options.Weights = None,
    holdings: options.HoldingsFile = None,
    date: Annotated[dt.date | None, date_option("Of the holdings; by default, the latest.")] = None,
    value: options.Value = None,
    horizon: Annotated[
        int | None, typer.Option(help="Of its VaR, in sessions; 1 at first.")
    ] = None,
    level: options.Level = None,
    limit: Annotated[str | None, typer.Option(help="A share such as 2.5%, or money.")] = None,
    limit_on: Annotated[
        Literal["var", "shortfall", "volatility"], typer.Option(help="What --limit bounds.")
    ] = "var",
    proxies: options.Proxies = None,
    groups: options.GroupsFile = None,
    group_by: options.GroupBy = None,
    factors: options.Factors = None,
    benchmark: options.Benchmark = None,
    clear: Annotated[
        list[str] | None, typer.Option(help="Remove a setting, such as limit or factors.")
    ] = None,
    name_column: options.NameColumn = None,
    amount_column: options.AmountColumn = None,
    measure: options.Measure = None,
    account: options.Account = None,
    table: options.Table = None,
    decimal: options.DecimalMark = None,
    encoding: options.Encoding = None,
) -> None:
    """Create a portfolio, change its settings, or add the holdings of a date. The rest stays."""
    arguments = dict(locals())
    if gives_holdings := bool(weights or holdings or date or value):
        options.require_holdings(weights, holdings)
    from covcast_service.commands import portfolios as commands
    from covcast_service.definitions.portfolios import PortfolioDefinition
    from covcast_service.queries import lookup
    from covcast_service.service import define
    from covcast_service.store import portfolios

    service = open_service()
    with service.database.reading() as tx:
        known = portfolios.find(tx, name)
    fields = dict(known.definition) if known else {}
    for setting in clear or ():
        if setting not in (names := PortfolioDefinition.model_fields.keys() - {"model"}):
            raise SpecError(f"--clear takes one of {', '.join(sorted(names))}, not {setting!r}.")
        fields.pop(setting, None)
    fields |= {k: arguments[k] for k in ("model", "horizon") if arguments[k] is not None}
    if "model" not in fields:
        raise SpecError(f"There is no portfolio {name!r} yet; give --model to create it.")
    assets = lookup.find(service, fields["model"]).forecast.assets
    for key, given in options.asked(service, assets, arguments).items():
        fields[key] = fields.get(key, {}) | given if key in ("proxies", "groupings") else given
    if limit is not None:
        fields["limit"] = _limit(limit, limit_on)
    held = options.given_holdings(service, assets, arguments) if gives_holdings else None
    saved = commands.save(service, name, define(PortfolioDefinition, **fields), held)
    warn(held.notes if held else ())
    print_portfolios([saved])


@group.command("list")
def list_portfolios(as_json: AsJson = False) -> None:
    """Print each portfolio's risk, against its limit."""
    from pydantic_core import to_json

    from covcast_service.queries.portfolio_status import of_portfolios

    with open_service().database.reading() as tx:
        found = of_portfolios(tx)
    if as_json:
        print(to_json(found).decode())
    else:
        print_portfolios(found)


@group.command("show")
def show_portfolio(name: Name, as_json: AsJson = False) -> None:
    """Print a portfolio's settings, and the dates of its holdings."""
    from pydantic_core import to_json

    from covcast_service.queries.portfolio_status import details

    with open_service().database.reading() as tx:
        found = details(tx, name)
    if as_json:
        print(to_json(found).decode())
        return
    settings = found.definition.model_dump(exclude_none=True)
    settings |= {key: ", ".join(settings[key]) for key in ("groupings", "stresses")}
    settings["holdings"] = ", ".join(map(str, found.holdings_dates))
    show(["setting", "value"], [item for item in settings.items() if item[1]], left=(0, 1))
    warn(found.warnings, "Warning")


@group.command()
def risk(
    name: Name,
    trade: options.Trade = None,
    group_by: options.GroupBy = None,
    factors: options.Factors = None,
    level: options.Level = None,
    report: options.ReportFile = None,
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    as_of: AsOf = None,
    scale: ScaleOption = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
) -> None:
    """Print a saved portfolio's risk, and where it comes from."""
    market, book, fields = _open(dict(locals()))
    from covcast_service.definitions.portfolios import ReportQuestion, RiskQuestion
    from covcast_service.queries.portfolios import saved_risk
    from covcast_service.queries.report import saved_report
    from covcast_service.service import define
    from covcast_service.web.portfolio import portfolio_report

    question = define(RiskQuestion, **fields)
    answer = saved_risk(market, book, question, scale or ("daily" if as_json else "annual"))
    if as_json:
        print_json(answer)
    else:
        print(f"{name}, with the holdings of {answer.holdings_date}.")
        print_risk(answer, answer.weights or book.holdings.weights or {})
    if report is not None:
        asked = ReportQuestion(**question.model_dump(exclude={"trade"}, exclude_unset=True))
        report.write_text(portfolio_report(saved_report(market, book, asked)), "utf-8")
        warn([f"The report is in {report}."])


@group.command()
def stress(
    name: Name,
    shocks: options.Shocks = None,
    scenario: options.Scenario = None,
    start: options.Start = None,
    end: options.End = None,
    group_by: options.GroupBy = None,
    factors: options.Factors = None,
    horizon: Horizon = None,
    basis: BasisOption = "daily",
    as_of: AsOf = None,
    max_stale_sessions: Staleness = None,
    as_json: AsJson = False,
) -> None:
    """Print the profit or loss when assets or factors are shocked, or in a past period."""
    options.require_stress(shocks, start, end)
    market, book, fields = _open(dict(locals()))
    from covcast_service.definitions.portfolios import StressQuestion
    from covcast_service.queries.portfolios import saved_stress
    from covcast_service.service import define

    answer = saved_stress(market, book, define(StressQuestion, **fields), "daily")
    if as_json:
        print_json(answer)
    else:
        print_stress(answer)


@group.command()
def history(
    name: Name,
    start: Annotated[dt.date | None, date_option("The first date.")] = None,
    end: Annotated[dt.date | None, date_option("The last date.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print the risk recorded at each publication, and a backtest of the portfolio's VaR."""
    from covcast_service.queries.portfolios import history_answer

    market, book, _ = _open({"name": name, "basis": "cumulative"})
    answer = history_answer(market, book.saved, start, end)
    if as_json:
        print_json(answer)
    else:
        print_history(answer)


@group.command()
def delete(
    name: Name,
    date: Annotated[dt.date | None, date_option("Only the holdings of this date.")] = None,
    yes: Confirmed = False,
) -> None:
    """Delete a portfolio with its holdings and records, or the holdings of one date."""
    from covcast_service.commands import portfolios as commands

    what = f"the holdings of {name} dated {date}" if date else f"the portfolio {name}"
    if not yes:
        typer.confirm(f"Delete {what}?", abort=True)
    if date is None:
        commands.delete(open_service(), name)
    else:
        commands.remove_holdings(open_service(), name, date)
    print(f"Deleted {what}.")


def _open(arguments: dict[str, Any]) -> tuple["Market", "Book", dict[str, Any]]:
    """Return the forecast, the holdings and the question that a command's arguments mean."""
    from covcast_service.queries import lookup
    from covcast_service.queries.market import Market
    from covcast_service.queries.portfolios import open_book

    service, as_of, horizon = open_service(), arguments.get("as_of"), arguments.get("horizon")
    book = open_book(service, arguments["name"], as_of)
    definition = book.saved.definition
    horizon = definition.horizon if horizon is None else horizon
    published = lookup.find(service, definition.model, horizon, as_of, None, arguments["basis"])
    warn_if_revised(published)
    market = Market(service, published.fresh_within(arguments.get("max_stale_sessions")))
    return market, book, options.asked(service, market.forecast.assets, arguments)


def _limit(text: str, on: str) -> dict[str, Any]:
    """A number below 1 is a share too, since no one sets a limit of less than one unit of money."""
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise SpecError(f"--limit takes a share such as 2.5%, or money; not {text!r}.") from None
    return {
        "measure": {"var": "value_at_risk", "shortfall": "expected_shortfall"}.get(on, on),
        "at_most": number / 100 if text.endswith("%") else number,
        "in_money": number >= 1 and not text.endswith("%"),
    }

"""The options that give holdings and say what to ask of them, shared by several commands."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from covcast import SpecError
from covcast_service.cli.common import date_option, pairs

if TYPE_CHECKING:
    from covcast_service.definitions.portfolios import Holdings
    from covcast_service.service import Service


def _file(name: str, explanation: str) -> Any:
    return typer.Option(name, exists=True, dir_okay=False, metavar="FILE", help=explanation)


Weights = Annotated[list[str] | None, typer.Option(help="Such as A=0.6,B=0.4.")]
HoldingsFile = Annotated[
    Path | None, _file("--holdings", "Weights, values or quantities, as a broker saves them.")
]
Value = Annotated[float | None, typer.Option(help="The whole portfolio's value, in money.")]
Proxies = Annotated[
    list[str] | None,
    typer.Option("--proxy", help="For a name that the model lacks: NEW=AAPL or NEW=1.5*SPY."),
]
GroupsFile = Annotated[Path | None, _file("--groups", "Names and their groups, such as sectors.")]
GroupBy = Annotated[str | None, typer.Option(help="The column to group by; by default, the first.")]
Factors = Annotated[str | None, typer.Option(help="A dataset of factor returns, such as French's.")]
Benchmark = Annotated[list[str] | None, typer.Option(help="Weights, such as A=0.5,B=0.5.")]
Level = Annotated[float | None, typer.Option(help="Of VaR and expected shortfall; 0.99 at first.")]
Trade = Annotated[
    list[str] | None, typer.Option(help="Proposed changes in the holdings' units: A=-0.1,B=0.1.")
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Also write an HTML report.")
]
Shocks = Annotated[
    list[str] | None,
    typer.Option("--shock", "--shocks", help="Returns of assets or factors: A=-0.1 or A=-10%."),
]
Scenario = Annotated[list[str] | None, typer.Option(help="Under this scenario, such as VIX=40.")]
Start = Annotated[dt.date | None, date_option("Replay the returns from this date.")]
End = Annotated[dt.date | None, date_option("The last date to replay.")]

NameColumn = Annotated[str | None, typer.Option(help="The file's column of names.")]
AmountColumn = Annotated[str | None, typer.Option(help="The file's column of sizes.")]
Measure = Annotated[
    Literal["weights", "percent", "values", "quantities"] | None,
    typer.Option(help="What the file's sizes are."),
]
Account = Annotated[str | None, typer.Option(help="Keep this account of the file only.")]
Table = Annotated[str | None, typer.Option(help="A table's number from 1, or a sheet's name.")]
DecimalMark = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1250.")]


def given_holdings(
    service: "Service", assets: Sequence[str], arguments: dict[str, Any]
) -> "Holdings":
    """Return what --weights or --holdings gives. `arguments` are the command's, by name."""
    from covcast_service.definitions.portfolios import Holdings
    from covcast_service.definitions.reading import HoldingsOptions
    from covcast_service.ingest.reader import read_file
    from covcast_service.queries import holdings_files
    from covcast_service.service import define

    if arguments["holdings"] is None:
        fields: dict[str, Any] = {"weights": shares("--weights", arguments["weights"])}
    else:
        options = define(HoldingsOptions, **{k: arguments[k] for k in HoldingsOptions.model_fields})
        file = read_file(arguments["holdings"], service.settings)
        fields = dict(holdings_files.read(service, file, options, assets))
    given = {k: arguments[k] for k in ("value", "date") if arguments.get(k) is not None}
    return define(Holdings, **fields | given)


def require_holdings(weights: list[str] | None, holdings: Path | None) -> None:
    if (weights is None) == (holdings is None):
        raise typer.BadParameter("Give either --weights or --holdings.")


def require_stress(shocks: list[str] | None, start: dt.date | None, end: dt.date | None) -> None:
    if [start is None, end is None] != [shocks is not None] * 2:
        raise typer.BadParameter("Give either --shock, or --start and --end.")


def asked(service: "Service", assets: Sequence[str], arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a question, for those of a command's arguments that were given."""
    from covcast_service.definitions.reading import HoldingsOptions
    from covcast_service.ingest.reader import read_file
    from covcast_service.queries import holdings_files

    given = {name: value for name, value in arguments.items() if value is not None}
    fields = {name: given[name] for name in given.keys() & {"factors", "level", "start", "end"}}
    for name in given.keys() & {"benchmark", "trade", "shocks"}:
        fields[name] = shares(f"--{name}", given[name])
    if "scenario" in given:
        fields["features"] = pairs("--scenario", given["scenario"])
    if "group_by" in given:
        fields["groups"] = given["group_by"]
    if "proxies" in given:
        fields["proxies"] = _proxies(given["proxies"])
    if "groups" in given:
        file = read_file(given["groups"], service.settings)
        read = holdings_files.read_groups(service, file, HoldingsOptions(), assets)
        fields["groupings"] = read.groupings
    return fields


def shares(option: str, texts: Iterable[str]) -> dict[str, float]:
    """Read A=0.6,B=40%."""
    return pairs(option, [re.sub(r"(=\s*[-+]?[\d.]+)%(?=\s*\"?(,|$))", r"\1e-2", t) for t in texts])


def _proxies(texts: Iterable[str]) -> dict[str, dict[str, float]]:
    from covcast_service.csv_text import split_names

    found: dict[str, dict[str, float]] = {}
    for item in split_names(texts):
        # A ticker may hold an equals sign, as in GC=F, so the first one divides.
        parts = re.fullmatch(r"(.+?)\s*=\s*(?:([-+]?\d*\.?\d+)\s*\*\s*)?(.+)", item)
        if parts is None:
            raise SpecError(f"--proxy takes NEW=AAPL or NEW=1.5*SPY; {item!r} is neither.")
        found.setdefault(parts[1], {})[parts[3]] = float(parts[2] or 1)
    return found

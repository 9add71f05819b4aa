"""The command line. A command parses, calls one operation, and prints."""

import io
import os
import sys

import typer

from covcast import CovcastError
from covcast_service.cli import backtests, data, forecasts, models, operations, serving

app = typer.Typer(
    help="Covariance forecasts for daily returns. Start with `covcast init sample`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (data, models, forecasts, backtests, serving, operations):
    app.add_typer(module.app)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Series names may be in any script, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(prog_name="covcast")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (CovcastError, OSError) as error:
        sys.exit(f"Error: {error}")

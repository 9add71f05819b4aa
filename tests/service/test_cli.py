"""The command line."""

import json
from importlib.metadata import version

import pytest

from covcast import SpecError
from tests.markets import market
from tests.service.conftest import on_both_databases

# Asks each command for its help and misuses it, and then prints the heavy modules that are loaded.
EVERY_HELP = """
import io, sys, typer.main
from contextlib import redirect_stderr, redirect_stdout
from covcast_service.cli import app

def ask(command, *words):
    for flag, code in (("--help", 0), ("--no-such-flag", 2)):
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                root.main([*words, flag])
        except SystemExit as ended:
            assert ended.code == code, words
    for name, child in getattr(command, "commands", {}).items():
        ask(child, *words, name)

ask(root := typer.main.get_command(app))
print(*{"numpy", "pandas", "scipy", "sqlalchemy", "fastapi", "httpx", "pyarrow"} & {*sys.modules})
"""


@pytest.mark.slow
@on_both_databases
def test_the_sample_is_ready_with_a_past_and_a_second_run_changes_nothing(cli):
    cli("init", "sample")
    first, state = cli("forecast", "sample", "--json"), cli("status")
    cli("init", "sample")
    assert (cli("forecast", "sample", "--json"), cli("status")) == (first, state)
    assert (
        json.loads(first).items()
        >= {"assets": ["SP500", "NASDAQ", "WTI"], "target_start": "2019-01-02"}.items()
    )
    assert "backfill" in cli("forecast", "sample", "--as-of", "2018-02-05")


def test_a_session_with_a_spec_and_odd_names(cli, tmp_path):
    returns, vix = market()
    returns.columns = ["[bold]x", "B, Inc", "C"]
    for name, table in (("r", returns), ("v", vix)):
        table.to_csv(tmp_path / f"{name}.csv")
        cli("load", name, tmp_path / f"{name}.csv")
    assert (
        cli("inspect", tmp_path / "r.csv", "--csv")
        == cli("dataset", "export", "r")
        == returns.to_csv()
    )
    (spec := tmp_path / "spec.toml").write_text('preset = "tr-vix"\nhorizons = [1, 5]', "utf-16")
    cli("model", "create", "m", "--returns", "r", "--features", "v", "--spec", spec)
    assert "Version 1 is live" in cli("refit")
    assert "[bold]x" in cli("forecast", "m", "--horizon", 5)
    risk = json.loads(cli("risk", "m", "--weights", '"B, Inc=0.5",C=0.5', "--json"))
    assert list(risk["contributions"]) == ["B, Inc", "C"]
    assert "in the scenario" in cli("scenario", "m", "VIX=40")
    assert "reproduced exactly" in cli("verify", "m")
    assert "Christoffersen" in cli("backtest", "m", "--against", "ewma,ccc")
    assert "stages.0.ridge=10" in cli(
        "search", "m", "--grid", "stages.0.ridge=0.1,10", "--folds", 1
    )
    assert "held" in cli("model", "rollback", "m", 1)
    with pytest.raises(SpecError, match="each name once"):
        cli("risk", "m", "--weights", "C=1,C=2")


@pytest.mark.parametrize(
    ("arguments", "environment", "message"),
    [
        (["load", "d", "absent.csv"], {}, "absent.csv: No such file or directory."),
        (["forecast", "x"], {}, "There is no model 'x'. There are no models yet."),
        (["status"], {"COVCAST_PORT": "many"}, "COVCAST_PORT: Input should be a valid integer"),
        (
            ["status"],
            {"COVCAST_DATABASE_URL": "sqlite:///no/such/folder.db"},
            "The database no/such/folder.db cannot",
        ),
    ],
)
def test_an_error_is_one_line(processes, arguments, environment, message):
    process = processes.covcast(*arguments, **environment)
    assert process.wait() == 1
    assert process.log().startswith(f"Error: {message}")
    assert process.log().count("\n") == 1


@pytest.mark.slow
def test_the_factors_go_from_their_files_to_a_forecast(cli, shared):
    raw = shared / "raw"
    cli(
        "load",
        "factors",
        raw / "F-F_Research_Data_Factors_daily_CSV.zip",
        raw / "F-F_Momentum_Factor_daily_CSV.zip",
    )
    cli("load", "vix", raw / "VIX_History.csv")
    cli("model", "create", "ff4", "--returns", "factors", "--features", "vix")
    cli("refit", "ff4")
    answer = json.loads(cli("forecast", "ff4", "--horizon", 20, "--json"))
    dates = {
        "returns_through": "2026-04-30",
        "features_through": "2026-05-18",
        "target_start": "2026-05-19",
    }
    assert answer.items() >= (dates | {"assets": ["Mkt-RF", "SMB", "HML", "Mom"]}).items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "served", "excluded"),
    [("sp500_prices_full.csv", 303, 6), ("bloomberg_futures_wide.csv", 38, 1)],
)
def test_real_ragged_prices_are_served_unedited(cli, shared, file, served, excluded):
    cli("load", "d", shared / "raw" / file)
    cli("model", "create", "m", "--returns", "d", "--horizons", 1)
    cli("refit")
    answer = json.loads(cli("forecast", "m", "--scale", "annual", "--json"))
    assert (len(answer["assets"]), len(answer["excluded"])) == (served, excluded)
    assert 0.01 < min(answer["volatilities"]) < max(answer["volatilities"]) < 1.2


def test_help_and_usage_errors_import_nothing_heavy(processes):
    process = processes.python("-c", EVERY_HELP)
    assert process.wait() == 0, process.log()
    assert process.log().split() == []


def test_the_version_and_shell_completion(cli, processes):
    assert cli("--version") == f"covcast {version('covcast')}\n"
    typed = {"COMP_WORDS": "covcast model ro", "COMP_CWORD": "2"}
    process = processes.covcast(_COVCAST_COMPLETE="complete_bash", **typed)
    assert (process.wait(), process.log()) == (0, "rollback\n")

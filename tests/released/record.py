"""Wrote the fixtures, by running the release 6b6cf48. They are never written by a later one.

mkdir old && git archive 6b6cf48 | tar -x -C old
PYTHONPATH=old/core:old/app python -m tests.released.record old
"""

import gzip
import json
import os
import re
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import covcast as cc
from tests.markets import market
from tests.released import answers, interface
from tests.released.answers import FIXTURES
from tests.released.running import command, server

# Each model's returns and preset. All have VIX, which runs three sessions past the late returns.
MODELS = {
    "narrow": ("narrow", "default"),
    "wide": ("wide", "default"),
    "chain": ("narrow", "regression-then-sma"),
    "dcc": ("narrow", "dcc"),
    "late": ("late", "default"),
    "ragged": ("ragged", "ewma"),
    "gaps": ("gaps", "default"),
    "coin": ("coin", "ewma"),
}
PRICES = {"gaps", "coin"}


def tables():
    """Return the made-up datasets. The last three hold what later releases treat otherwise."""
    narrow, vix = market(150)
    saturday = pd.Timestamp("2024-06-29")

    ragged = market(150, 4, seed=2)[0]
    ragged.loc[ragged.index.day_of_week != 4, "D"] = np.nan
    ragged.loc[pd.Timestamp("2024-03-09")] = ragged.loc[saturday] = [0.01, -0.02, 0.005, np.nan]
    ragged = ragged.sort_index().drop(narrow.index[-12:-4])

    gaps = 50 * (1 + market(150, seed=3)[0]).cumprod()
    gaps.iloc[[40, 41, 90, -3], 0] = gaps.iloc[[60, -7], 1] = np.nan
    gaps.iloc[100:, 2] /= 2
    gaps.loc[saturday] = gaps.iloc[-1] * 1.01
    gaps = gaps.drop(narrow.index[[70, -5]])

    coin = 50 * (1 + market(150, 2, seed=4)[0]).cumprod()
    daily = market(220, 1, seed=5, calendar="24/7")[0]
    coin = coin.join(900 * (1 + 3 * daily.A).cumprod().rename("COIN"), how="outer")

    found = {"narrow": narrow, "wide": market(64, 24, seed=1)[0], "late": narrow[:-3], "vix": vix}
    found |= {"ragged": ragged, "gaps": gaps, "coin": coin}
    return {name: table.round(5) for name, table in found.items()}


def fill_store(data, folder):
    """Publish two versions and a backfill of each model; return the arguments to `verify`."""

    def load(name, table):
        table.to_csv(file := folder / f"{name}.csv")
        kind = "prices" if name in PRICES else "levels" if name == "vix" else "returns"
        command("load", name, file, "--kind", kind)

    for name, table in data.items():
        load(name, table[:"2024-06-24"] if name == "late" else table[:"2024-06-27"])
    for name, (returns, preset) in MODELS.items():
        inputs = ["--returns", returns, "--features", "vix"]
        command("model", "create", name, *inputs, "--preset", preset, "--horizons", "1,5")
        command("refit", name)
    for name, table in data.items():
        load(name, table)
    checks = []
    for name in MODELS:
        command("refit", name)
        lag = ["--returns-lag", 2] if name == "late" else []
        command("backfill", name, "--start", "2024-06-20", *lag)
        past = "2024-06-25" if name == "ragged" else "2024-06-24"
        checks += [[name], [name, "--version", "1"], [name, "--as-of", past]]
    for check in checks:
        command("verify", *check)
    return checks


def questions():
    for name, (returns, preset) in MODELS.items():
        route, held = f"/v1/models/{name}", ["S000", "S001"] if returns == "wide" else ["A", "B"]
        few = f"assets={','.join(held)}"
        yield f"{route}/forecast?horizon=5&scale=annual", None
        yield f"{route}/covariance?version=1&{few}", None
        yield f"{route}/history?{few}", None
        yield f"{route}/risk?horizon=5", {"weights": dict.fromkeys(held, 0.5)}
        if preset not in ("dcc", "ewma"):
            yield f"{route}/scenario?{few}", {"features": {"VIX": 25.0}}
            yield f"{route}/sweep?{few}", None
    for part in ("covariance", "volatilities", "correlations", "forecast"):
        for form in ("json", "csv", "npz"):
            yield f"/v1/models/narrow/{part}?format={form}", None
            yield f"/v1/models/narrow/{part}?format={form}&as_of=2024-06-24", None
    yield "/v1/models/wide/factors", None
    yield "/v1/models/narrow/versions", None
    yield "/v1/datasets/gaps/observations", None
    yield "/v1/datasets/gaps/revisions", None


def write_library_files(data):
    """Store each model as fitted without the last rows, and its answers on all of them."""
    tables = {
        name: data[name].pct_change().iloc[1:] if name in PRICES else data[name] for name in data
    }
    recorded = {}
    with zipfile.ZipFile(FIXTURES / "library.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("vix.csv", (vix := data["vix"]).to_csv())
        for name, (source, preset) in MODELS.items():
            returns = tables[source].round(5)
            training = returns.iloc[:-2]
            known = vix[: "2024-06-26" if name == "late" else training.index[-1]]
            model = cc.RiskModel(preset, [1, 5]).fit(training, known)
            archive.writestr(f"{name}.csv", returns.to_csv())
            archive.writestr(f"{name}.model", model.to_bytes())
            archive.writestr(f"{name}.forecast", model.forecast(returns, vix, 5).to_bytes())
            recorded[name] = answers.of_model(model, returns, vix)
        archive.writestr("answers.json", json.dumps(recorded))


def write_examples(root):
    pages = [root / "README.md", *sorted((root / "docs").glob("*.md"))]
    blocks = [
        f"From {page.name}:\n\n{block}\n"
        for page in pages
        for block in re.findall(r"```(?:python|sh)\n.*?```", page.read_text(), re.DOTALL)
    ]
    script = (root / "examples" / "rebalance.py").read_text()
    blocks.append(f"From rebalance.py:\n\n```python\n{script}```\n")
    (FIXTURES / "examples.txt").write_text("\n".join(blocks))


def write_zipped(name, content):
    (FIXTURES / name).write_bytes(gzip.compress(content, mtime=0))


def main(root):
    assert Path(cc.__file__).is_relative_to(root), "The release must come first on PYTHONPATH."
    write_examples(root)
    write_library_files(data := tables())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["COVCAST_DATABASE_URL"] = f"sqlite:///{folder / 'covcast.db'}"
        checks = fill_store(data, folder)
        command("backup", folder / "copy.db")
        write_zipped("store.db.gz", (folder / "copy.db").read_bytes())
        with server(os.environ["COVCAST_DATABASE_URL"]) as http:
            asked = [[*question, answers.over_http(http, *question)] for question in questions()]
            offered = interface.describe(http.get("/openapi.json").json())
    write_zipped("store.json.gz", json.dumps({"verify": checks, "answers": asked}).encode())
    for file, record in {"interface.json": offered, "homes.json": interface.homes()}.items():
        lines = [f"{json.dumps(key)}: {json.dumps(record[key])}" for key in sorted(record)]
        (FIXTURES / file).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

"""The examples of docs/integrations.md that need these packages run as written."""

import re

import covcast as cc
from tests.conftest import ROOT
from tests.markets import market


def test_every_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    returns, vix = market()
    returns.to_csv("returns.csv")
    names = {"cc": cc, "returns": returns, "vix": vix}
    page = (ROOT / "docs" / "integrations.md").read_text()
    blocks = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    assert len(blocks) == 4
    for block in blocks:
        exec(block, names)

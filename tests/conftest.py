import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
# The tests run side by side, so threads would only contend.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
ROOT = Path(__file__).parents[1]


def unavailable(reason):
    """Skip on a developer's machine; in CI a skip would hide a test that never runs."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in [name for name in os.environ if name.startswith("COVCAST_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("SHARED_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        unavailable("The real data is not in ../shared/data; SHARED_DATA names another folder.")
    return folder


@pytest.fixture(scope="session")
def panel(shared):
    return lambda name: pd.read_csv(
        shared / "panels" / f"{name}.csv", index_col=0, parse_dates=True
    )

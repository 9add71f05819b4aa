"""Data, timing and tables."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("SHARED_DATA", Path(__file__).parents[2] / "shared" / "data"))

# For each panel, the first date that is scored and the sessions between refits.
SCHEDULES = {
    "ff6": ("2000", 250),
    "stk20": ("2000", 250),
    "ind30": ("2010", 250),
    "us30": ("2015", 250),
    "etf36": ("2015", 250),
    "fx15": ("2012", 250),
    "world15": ("2012", 250),
    "coins19": ("2020", 250),
    "yields9": ("2015", 250),
    "banks5": ("2017", 250),
    "us422": ("2020", 63),
    "stk303": ("2025-04", 21),
}


def read(name):
    if (path := DATA / f"{name}.parquet").exists():
        return pd.read_parquet(path)
    return pd.read_csv(DATA / f"{name}.csv", index_col=0, parse_dates=True)


def walk(panel, spec="default", **options):
    """Walk a model through one of the real panels, on that panel's schedule."""
    import covcast as cc

    returns, (start, refit_every) = read(f"panels/{panel}"), SCHEDULES[panel]
    start = returns.index[returns.index.searchsorted(start)]
    options = {"refit_every": refit_every, "n_jobs": 1} | options
    return cc.walk_forward(cc.RiskModel(spec), returns, read("panels/vix"), start, **options)


def simulate(rows, n):
    """Return returns with ten factors and a moving volatility."""
    random = np.random.default_rng(0)
    exposures = random.normal(np.eye(10)[0], 0.3, (n, 10))
    y = random.normal(size=(rows, 10)) @ exposures.T + 1.5 * random.standard_t(6, (rows, n))
    y *= 0.008 * np.exp(0.3 * np.sin(np.arange(rows) / 90))[:, None]
    dates = pd.bdate_range(end="2025-12-31", periods=rows, name="date")
    return pd.DataFrame(y, dates, [f"S{j}" for j in range(n)])


def timed(work, repeats=1):
    """Return the result, and the least of `repeats` times in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def alone(work, *arguments):
    """Run in a new process, and return the result and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work, *arguments):
    result = work(*arguments)
    # ru_maxrss would carry over the parent's peak.
    status = Path("/proc/self/status")
    if not status.exists():
        return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return result, int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def save(figure, name):
    (folder := Path("build/figures")).mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"Drew {folder / name}.png")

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


def read(name):
    return pd.read_csv(DATA / f"{name}.csv", index_col=0, parse_dates=True)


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

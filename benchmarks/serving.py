"""A 30-series forecast under wrk, with keys and metrics on, against a bare FastAPI route."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from fastapi import FastAPI, Response

from benchmarks.common import simulate, table

PATH, PORTS, SECONDS, ROUNDS = "/v1/models/m/forecast", (8731, 8732), 4, 3


def bare():
    app, body = FastAPI(), Path(os.environ["BODY"]).read_bytes()

    @app.get(PATH)
    async def forecast():
        return Response(body, media_type="application/json")

    return app


def covcast(*arguments):
    command = [sys.executable, "-m", "covcast_service", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


@contextmanager
def server(port, key, *command):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-m", *command, "--port", str(port)], **quiet
    ) as process:
        try:
            http = httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"X-API-Key": key})
            while process.poll() is None:
                with suppress(httpx.HTTPError):
                    http.get(PATH).raise_for_status()
                    break
                time.sleep(0.2)
            yield http
        finally:
            process.terminate()


def wrk(port, key):
    """Return the requests a second, and the 99th percentile in milliseconds."""
    command = ["wrk", "-t1", "-c16", f"-d{SECONDS}s", "--latency", "-H", f"X-API-Key: {key}"]
    text = subprocess.check_output([*command, f"http://127.0.0.1:{port}{PATH}"], text=True)
    assert "Non-2xx" not in text, text
    value, unit = re.search(r"99%\s+([\d.]+)(\w+)", text).groups()
    return float(re.search(r"Requests/sec:\s+([\d.]+)", text)[1]), float(value) * {
        "us": 1e-3,
        "ms": 1,
        "s": 1e3,
    }[unit]


def main(folder):
    os.environ |= {
        "COVCAST_DATABASE_URL": f"sqlite:///{folder}/covcast.db",
        "BODY": f"{folder}/body",
    }
    returns = simulate(6000, 30)
    returns[:-ROUNDS].to_csv(folder / "returns.csv")
    covcast("load", "returns", folder / "returns.csv")
    covcast("model", "create", "m", "--returns", "returns")
    covcast("refit")
    key = covcast("key", "create", "benchmark", "--scope", "write")
    with server(PORTS[0], key, "covcast_service", "serve") as ours:
        (folder / "body").write_bytes(ours.get(PATH).content)
        with server(
            PORTS[1], key, "uvicorn", "--factory", "benchmarks.serving:bare", "--no-access-log"
        ):
            idle, plain = zip(
                *[[wrk(port, key) for port in PORTS] for _ in range(ROUNDS)], strict=True
            )
        busy = []
        for day in range(-ROUNDS, 0):
            ours.post("/v1/datasets/returns/observations", content=returns.iloc[[day]].to_csv())
            job = ours.post("/v1/models/m/refits").headers["Location"]
            while ours.get(job).json()["status"] == "queued":
                time.sleep(0.05)
            busy.append(wrk(PORTS[0], key))
            assert ours.get(job).json()["status"] == "running", "The refit ended before wrk did."
            while ours.get(job).json()["status"] == "running":
                time.sleep(0.2)
    runs = {"Bare FastAPI": plain, "covcast": idle, "covcast, during a refit": busy}
    medians = {
        name: [statistics.median(column) for column in zip(*run, strict=True)]
        for name, run in runs.items()
    }
    rows = [
        [name, f"{rate:,.0f}", f"{rate / medians['Bare FastAPI'][0]:.0%}", f"{p99:.1f} ms"]
        for name, (rate, p99) in medians.items()
    ]
    table(["Route", "Requests a second", "Of the bare route", "p99"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))

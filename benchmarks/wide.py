"""The default model on wide simulated panels of 2,500 days, at all five horizons."""

import covcast as cc
from benchmarks.common import alone, simulate, table, timed


def fit(n):
    returns = simulate(2500, n)
    return timed(lambda: cc.RiskModel().fit(returns).forecast(returns))[1]


if __name__ == "__main__":
    found = {n: alone(fit, n) for n in (750, 1500, 3000)}
    rows = [
        [f"{n:,}", f"{s:.1f}", f"{s / found[750][0]:.1f}", f"{gb:.2f}"]
        for n, (s, gb) in found.items()
    ]
    table(["Series", "Seconds", "Over the first", "Peak GB"], rows)

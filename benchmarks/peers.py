"""The default model against its peers, walk-forward. cvxcovariance and skfolio run themselves."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from cvx.covariance.combination import from_sigmas
from cvx.covariance.ewma import iterated_ewma
from skfolio.moments import RegimeAdjustedEWCovariance

import covcast as cc
from benchmarks.common import read, table, timed

STARTS = {"ff6": "2000-01-01", "stk20": "2000-01-01", "ind30": "2010-01-01"}
HORIZONS, WARM_UP = (1, 20, 60, 250), 2000
PAIRS = [(5, 10), (10, 21), (21, 63), (63, 125), (125, 250), (250, 500)]


def cm_iewma(returns, first):
    """Return (T, n, n): the forecast of each row from `first` on, with its authors' settings."""
    # A series whose first return is zero keeps a variance of zero there, so it starts past those.
    skipped = first - WARM_UP + (returns.iloc[first - WARM_UP :] != 0).all(axis=1).argmax()
    returns, first = returns.iloc[skipped:], first - skipped
    n, days = returns.shape[1], returns.index[first - 1 : -1]
    pairs, experts = PAIRS[:-1] if n <= 10 else PAIRS[1:], {}
    for pair in pairs:
        found = iterated_ewma(
            returns, *pair, min_periods_vola=n, min_periods_cov=3 * n, clip_at=4.2
        )
        boost = 1 + 0.05 * np.eye(n) * (pair == pairs[0])
        experts[str(pair)] = {
            r.time: r.covariance * boost for r in found if r.time >= returns.index[first - 15]
        }
    with warnings.catch_warnings(action="ignore"):
        solved = {r.time: r.covariance for r in from_sigmas(experts, returns).solve(window=10) if r}
    # A day on which its solver fails keeps the forecast before.
    latest = pd.Series(list(solved), list(solved)).reindex(days, method="ffill")
    return np.array([solved[day] for day in latest])


def skfolio(returns, first, **half_lives):
    y = returns.to_numpy()
    estimator = RegimeAdjustedEWCovariance(**half_lives).partial_fit(y[: first - 1])
    return np.array(
        [estimator.partial_fit(y[t - 1 : t]).covariance_.copy() for t in range(first, len(y))]
    )


def figures(covariances, y, horizons=HORIZONS):
    """Score everyone's matrices by the same few lines: each horizon, and the minimum variance."""
    precisions, sums = np.linalg.inv(covariances), np.cumsum(y[:, :, None] * y[:, None, :], axis=0)
    sums, constant = np.concatenate([0 * sums[:1], sums]), y.shape[1] * np.log(2 * np.pi)
    sizes, scores = np.linalg.slogdet(covariances)[1], []
    for h in horizons:
        ahead = (sums[h:] - sums[:-h]) / h
        distances = (precisions[: len(ahead)] * ahead).sum(axis=(1, 2))
        scores.append(-np.mean(constant + sizes[: len(ahead)] + distances) / 2)
    variance = 1 / precisions.sum(axis=(1, 2))
    gains = (precisions.sum(axis=2) * y).sum(axis=1) * variance
    ratios = np.sqrt([np.mean(gains**2 / variance), np.mean(gains**2) / variance.mean()])
    return [
        *(f"{s:.3f}" for s in scores),
        f"{np.sqrt(252 * np.mean(gains**2)):.2%}",
        *(f"{r:.3f}" for r in ratios),
    ]


def compare(name, vix):
    returns = read(f"panels/{name}")
    first = returns.index.searchsorted(STARTS[name])
    y = returns.to_numpy()[first:]

    def walk(preset, features=vix, **schedule):
        return cc.walk_forward(cc.RiskModel(preset), returns, features, STARTS[name], **schedule)

    def by_horizon(preset, **schedule):
        run, seconds = timed(partial(walk, preset, **schedule))
        row = figures(run.covariances, y)
        row[1:4] = [
            figures(walk(preset, horizon=h, **schedule).covariances, y, [h])[0]
            for h in HORIZONS[1:]
        ]
        return run, [*row, f"{seconds:.0f}"]

    run, row = by_horizon("default")
    rows = [["**covcast**", *row]]
    others = {
        "covcast without VIX": lambda: walk("default", None).covariances,
        "cvxcovariance": partial(cm_iewma, returns, first),
        "skfolio": partial(skfolio, returns, first),
        "skfolio 21/125": partial(skfolio, returns, first, half_life=21, corr_half_life=125),
        "`ewma`": lambda: walk("ewma", None).covariances,
    }
    for peer, forecasts in others.items():
        covariances, taken = timed(forecasts)
        row = figures(covariances, y)
        row[1:4] = [""] * 3 if peer.startswith("covcast") else row[1:4]
        rows.append([peer, *row, f"{taken:.0f}"])
    rows.append(["`dcc`", *by_horizon("dcc", refit_every=1500)[1]])
    table([name, *(f"H = {h}" for h in HORIZONS), "Risk", "Bias", "Ratio", "Seconds"], rows)
    exceeded = [
        f"{method} {run.coverage(0.99, method).rate:.2%}" for method in ("historical", "gaussian")
    ]
    print(f"\nThe equal-weight portfolio's 99% VaR is exceeded: {', '.join(exceeded)}.")


def special_cases(vix):
    four = read("paper/factors").loc["2000":, ["Mkt-RF", "SMB", "HML", "Mom"]]
    once = cc.walk_forward(cc.RiskModel(), four, vix, "2018-04-05", None)
    late = cc.walk_forward(cc.RiskModel(), read("panels/ff6"), vix, STARTS["ff6"], returns_lag=40)
    wide = read("panels/stk303")
    run = cc.walk_forward(cc.RiskModel(), wide, vix, "2025-04-01", 21)
    rows = [
        ["The paper's four factors from 2018-04-05, fitted once", f"{once.score:.3f}", "", "", ""],
        [
            "ff6, returns 40 sessions late",
            f"{late.log_likelihood.iloc[40:].mean():.3f}",
            "",
            "",
            "",
        ],
        ["stk303 from 2025-04-01", *figures(run.covariances, wide.loc[run.dates].to_numpy(), [1])],
    ]
    table(["Case", "H = 1", "Risk", "Bias", "Ratio"], rows)


if __name__ == "__main__":
    for case in sys.argv[1:] or [*STARTS, "special"]:
        (special_cases if case == "special" else partial(compare, case))(read("panels/vix"))

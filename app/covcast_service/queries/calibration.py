"""How forecasts fared against what then happened."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

import covcast as cc
from covcast_service.errors import listing
from covcast_service.queries import lookup
from covcast_service.queries.inputs import Inputs, read_inputs
from covcast_service.service import Service
from covcast_service.store import models, publications

WINDOW = 63
_REALISED_WINDOW, _FEWEST_DAYS = 21, 20
# An EWMA of more series than this is too costly for a request, and too poor to be a yardstick.
_MOST_FOR_EWMA, _MOST_UNSHRUNK = 400, 50
_MOST_ENTRIES = 40_000_000
_MOST_SERIES_CHARTED = 400
# Drift is a bias outside this band that is also this many standard errors from 1.
_BAND, _ERRORS, _SIGNIFICANCE = (0.8, 1.25), 3.0, 0.01
Numbers = list[float | None]


@dataclass(frozen=True)
class VolatilityTrack:
    """Annual volatilities: the forecast, and the realised over the 21 sessions around each date."""

    forecast: Numbers
    realised: Numbers


@dataclass(frozen=True)
class Calibration:
    """A bias statistic is the root mean square of return over forecast volatility; 1 is right.

    The lists follow `dates`, which are first target dates. Rolling figures span `window` of them.
    `gain` is the log-likelihood less an EWMA's, and `exceedances` are of the equal-weight
    portfolio's Gaussian 99% VaR.
    """

    horizon: int
    days: int
    window: int
    warnings: list[str]
    log_likelihood: float | None
    gain: cc.Difference | None
    coverage: cc.Coverage | None
    bias: dict[str, float]
    portfolio_bias: dict[str, float]
    dates: list[dt.date]
    rolling_bias: dict[str, Numbers]
    cumulative_gain: Numbers
    returns: Numbers
    value_at_risk: Numbers
    exceedances: list[dt.date]
    portfolio_volatility: VolatilityTrack
    volatility: dict[str, VolatilityTrack]


def calibrate(service: Service, name: str, horizon: int | None, days: int) -> Calibration:
    """Judge the latest `days` published forecasts by the returns as they are stored now."""
    live = lookup.find(service, name, horizon).forecast
    width = live.factors.exposures.shape[1] if live.factors else len(live.assets)
    days = min(days, max(1, _MOST_ENTRIES // (len(live.assets) * width)))
    with service.database.reading() as tx:
        inputs = read_inputs(tx, models.get(tx, name).definition, service.settings)
        dates = publications.dates(tx, name, None, inputs.returns.index[-1].date())[-days:]
        found = lookup.history(service, tx, name, live.horizon, dates)
    run = cc.evaluate([p.forecast for p in found] or [live], inputs.returns)
    return assess(run, _ewma(inputs, run))


def assess(run: cc.Backtest, baseline: cc.Backtest | None) -> Calibration:
    scored = run.log_likelihood.notna()
    if not (days := int(scored.sum())):
        note = "No forecast has been followed by returns yet; `covcast backfill` makes past ones."
        empty = VolatilityTrack([], [])
        return Calibration(
            run.horizon,
            0,
            WINDOW,
            [note],
            None,
            None,
            None,
            {},
            {},
            [],
            {},
            [],
            [],
            [],
            [],
            empty,
            {},
        )

    def listed(values: "pd.Series[float]") -> Numbers:
        return [float(f"{v:.6g}") if np.isfinite(v) else None for v in values[scored]]

    def track(forecast: "pd.Series[float]", ratios: "pd.Series[float]") -> VolatilityTrack:
        span = max(1, _REALISED_WINDOW - run.horizon + 1)
        realised = (
            (ratios * forecast**2).rolling(span, min_periods=span // 2 + 1, center=True).mean()
        )
        year = run.periods_per_year
        return VolatilityTrack(listed(forecast * year**0.5), listed((realised * year) ** 0.5))

    tables = {name: run.portfolio(name) for name in ("equal-weight", "minimum-variance")}
    ratios = {name: (t["realised"] / t["forecast"]) ** 2 for name, t in tables.items()}
    ratios["mean of series"] = run.variance_ratios.mean(axis=1)
    rolling = {
        k: r[scored].rolling(WINDOW, min_periods=_FEWEST_DAYS).mean() ** 0.5
        for k, r in ratios.items()
    }
    equal, risk = tables["equal-weight"], run.value_at_risk(0.99, "gaussian")
    coverage = run.coverage(0.99, "gaussian")
    gain, gains = None, pd.Series(np.nan, run.dates)
    if baseline is not None and (compared := run.compare(baseline)).days > 1:
        same = (run.volatilities.notna() == baseline.volatilities.reindex(run.dates).notna()).all(
            axis=1
        )
        gain, gains = compared, (run.log_likelihood - baseline.log_likelihood).where(same).cumsum()
    charted = run.bias.dropna().index[:_MOST_SERIES_CHARTED]
    return Calibration(
        horizon=run.horizon,
        days=days,
        window=WINDOW,
        warnings=_drift(run, {k: r[scored] for k, r in ratios.items()}, coverage, gain),
        log_likelihood=run.score,
        gain=gain,
        coverage=coverage if coverage.periods > 1 else None,
        bias={str(name): float(value) for name, value in run.bias.dropna().items()},
        portfolio_bias={name: float(r.mean() ** 0.5) for name, r in ratios.items()},
        dates=list(run.dates[scored].date),
        rolling_bias={name: listed(values.reindex(run.dates)) for name, values in rolling.items()},
        cumulative_gain=listed(gains.reindex(run.dates)),
        returns=listed(equal["return"]),
        value_at_risk=listed(risk),
        exceedances=list(run.dates[equal["return"] + risk < 0].date),
        portfolio_volatility=track(equal["forecast"], ratios["equal-weight"]),
        volatility={s: track(run.volatilities[s], run.variance_ratios[s]) for s in charted},
    )


def _ewma(inputs: Inputs, run: cc.Backtest) -> cc.Backtest | None:
    if (n := len(run.assets)) > _MOST_FOR_EWMA or not run.log_likelihood.count():
        return None
    stage = cc.EWMAWhitener(63, 0.0) if n <= _MOST_UNSHRUNK else cc.EWMAWhitener(125, 0.5)
    model = cc.RiskModel(cc.Spec([stage], window=1000), calendar=inputs.provenance.sessions)
    try:
        return cc.walk_forward(
            model, inputs.returns, None, run.dates[0], None, run.horizon, n_jobs=1, progress=False
        )
    except cc.CovcastError:
        return None


def _drift(
    run: cc.Backtest,
    ratios: "dict[str, pd.Series[float]]",
    coverage: cc.Coverage,
    gain: cc.Difference | None,
) -> list[str]:
    warnings, window = [], max(WINDOW, 5 * run.horizon)
    for name, values in ratios.items():
        if bias := _drifted(values.iloc[-window:], run.horizon):
            warnings.append(
                f"Drift: over the last {min(window, len(values))} forecasts, the bias statistic "
                f"of the {name} is {bias:.2f}, so forecasts are {'low' if bias > 1 else 'high'}."
            )
    recent = run.variance_ratios.dropna(how="all").iloc[-4 * window :]
    if off := [
        f"{s} ({b:.2f})" for s in recent if (b := _drifted(recent[s].dropna(), run.horizon, 2))
    ]:
        warnings.append(f"Drift: the bias statistic is far from 1 for {listing(off, 8)}.")
    # Returns have fat tails, so a Gaussian VaR is exceeded about twice as often as it says.
    if coverage.kupiec < _SIGNIFICANCE and coverage.rate > 3 * (1 - coverage.level):
        warnings.append(f"Drift: the 99% VaR was exceeded in {coverage.rate:.1%} of periods.")
    if gain is not None and gain.days >= _FEWEST_DAYS and gain.mean < -2 * gain.standard_error:
        warnings.append(f"Drift: an EWMA scored better, by {-gain.mean:.2f} a day.")
    return warnings


def _drifted(ratios: "pd.Series[float]", horizon: int, strictness: int = 1) -> float | None:
    """Return the bias statistic if it is both far and significantly far from 1."""
    if len(ratios) < max(_FEWEST_DAYS, 3 * horizon):
        return None
    bias = float(ratios.mean() ** 0.5)
    # The standard error of its logarithm, at the kurtosis of 5 that standardised returns show.
    significant = abs(np.log(max(bias, 1e-9))) > _ERRORS * len(ratios) ** -0.5
    return (
        bias if significant and not _BAND[0] ** strictness < bias < _BAND[1] ** strictness else None
    )

"""Any horizon from the fitted ones, and what a forecast keeps when it is selected or stored."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import covcast as cc
from covcast._numerics.covariances import Dense, LowRank
from covcast._numerics.event_risk import Event, EventRisk
from covcast.term_structure import TermStructure, keep_growing

AS_OF, ASSETS = pd.Timestamp("2024-06-28"), list("ABCD")
SESSIONS = cc.Calendar("XNYS").following(AS_OF, 20)
BOTH_FORMS = pytest.mark.parametrize("low_rank", [False, True])


def event_risk():
    """B reports on the eighth session, and a meeting moves all series on the third."""
    multiples, common, direction = np.zeros((20, 4), "f2"), np.zeros((20, 1)), np.ones((4, 1))
    multiples[7, 1], common[2] = 9, 2e-4
    listed = (
        Event(2, "2024-07-03", "fomc", None, np.full(4, 2e-4)),
        Event(7, "2024-07-10", "earnings", 1, 9e-4),
    )
    return EventRisk(np.full(4, 1e-4), multiples, direction, common, ("fomc 1",), listed)


def made_up(horizon, low_rank, events=None):
    """Return a forecast whose exposures and levels differ from one horizon to the next."""
    random = np.random.default_rng(horizon)

    def form(level):
        exposures = np.c_[np.ones(4), random.normal(0, 0.2, 4)]
        found = LowRank(exposures, level * np.eye(2), np.full(4, level), ("market", "style"))
        found = found if low_rank else Dense(found.values)
        return events.added_to(found, horizon) if events else found

    level = 1e-4 * (1 + horizon**-0.5)
    return cc.Forecast(
        *(ASSETS, horizon, AS_OF, SESSIONS[0], SESSIONS[horizon - 1], AS_OF, None, 252, {}, []),
        form(level),
        None,
        _sessions=SESSIONS[:horizon],
        _events=events and events.head(horizon),
        _cumulative=form(1.2 * level) if horizon > 1 else None,
    )


def terms(low_rank, events=None, horizons=(1, 5, 20)):
    return TermStructure([made_up(h, low_rank, events) for h in horizons])


def totals(structure, basis):
    found = [structure.at(h) for h in range(1, 21)]
    chosen = [f.cumulative if basis == "cumulative" else f for f in found]
    return np.array([f.horizon * f.covariance.to_numpy() for f in chosen])


@BOTH_FORMS
@pytest.mark.parametrize("basis", ["daily", "cumulative"])
def test_the_total_grows_in_equal_steps_between_fitted_horizons(low_rank, basis):
    found = totals(terms(low_rank), basis)
    steps = np.diff(found, axis=0)
    assert np.linalg.eigvalsh(steps).min() > 0
    assert_allclose(steps[:4], [(found[4] - found[0]) / 4] * 4)
    assert_allclose(steps[4:], [(found[19] - found[4]) / 15] * 15)


@BOTH_FORMS
@pytest.mark.parametrize("basis", ["daily", "cumulative"])
def test_events_count_from_their_own_day(low_rank, basis):
    gained = totals(terms(low_rank, event_risk()), basis) - totals(terms(low_rank), basis)
    expected = np.zeros((20, 4, 4))
    expected[2:] += 2e-4
    expected[7:, 1, 1] += 9e-4
    assert_allclose(gained, expected, atol=1e-15)


def test_a_forecast_lists_the_events_inside_its_window():
    structure = terms(False, event_risk())
    assert [len(structure.at(h).events) for h in (2, 3, 7, 8)] == [0, 1, 1, 2]
    meeting, report = structure.at(10).select(["C", "B"]).events
    assert (meeting.series, meeting.variance) == (None, {"C": 2e-4, "B": 2e-4})
    assert (report.kind, report.series, report.variance) == ("earnings", "B", {"B": 9e-4})
    assert (report.date, report.sessions) == (pd.Timestamp("2024-07-10"), (SESSIONS[7],))


def test_the_factor_form_is_kept_and_rebuilds_the_matrix():
    forecast = terms(True, event_risk()).at(10)
    for found in (forecast, forecast.cumulative):
        b, f, specific = vars(found.factors).values()
        assert list(f) == ["market", "style", "style at 20 sessions", "fomc 1"]
        assert_allclose(b @ f @ b.T + np.diag(specific), found.covariance)


def test_short_of_the_first_fitted_horizon_one_day_has_no_serial_correlation():
    structure = terms(False, horizons=[20])
    daily, held = structure.at(20).covariance, structure.at(20).cumulative.covariance
    assert_array_equal(structure.at(7).covariance, daily)
    assert_array_equal(structure.at(1).cumulative.covariance, daily)
    assert_allclose(7 * structure.at(7).cumulative.covariance, daily + 6 / 19 * (20 * held - daily))


@BOTH_FORMS
def test_selecting_and_storing_keep_both_bases_and_the_events(low_rank):
    forecast = replace(terms(low_rank, event_risk()).at(10), missing_sessions=3)
    again = cc.Forecast.from_bytes(forecast.select(["D", "B"]).to_bytes())
    expected = forecast.cumulative.select(["D", "B"])
    assert (again.basis, expected.basis, again.missing_sessions) == ("daily", "cumulative", 3)
    assert_array_equal(again.cumulative.covariance, expected.covariance)
    assert again.events == expected.events
    assert cc.Forecast.from_bytes(expected.to_bytes()).basis == "cumulative"


@pytest.mark.parametrize("listed", [True, False])
def test_target_dates_skip_holidays(listed):
    given = [made_up(h, False) for h in (1, 20)]
    found = TermStructure(given if listed else [replace(f, _sessions=None) for f in given]).at(4)
    assert (found.target_start, found.target_end) == (SESSIONS[0], pd.Timestamp("2024-07-05"))


def test_shocks_are_rescaled_from_one_cumulative_covariance_to_the_other():
    structure = terms(False, event_risk())
    root = np.linalg.cholesky(5 * structure.at(5).cumulative.covariance)
    moves = structure.shocks(10, {5: pd.DataFrame(root.T, columns=ASSETS)})
    assert_allclose(moves.T @ moves, 10 * structure.at(10).cumulative.covariance)
    assert [structure.shocks_from(h) for h in (1, 2, 5, 19, 20)] == [1, 5, 5, 5, 20]


@pytest.mark.parametrize("horizon", [0, 21, 2.5, True])
def test_a_horizon_out_of_reach_is_refused(horizon):
    with pytest.raises(cc.SpecError, match="from 1 to 20"):
        terms(False).at(horizon)


def test_forecasts_of_different_dates_are_refused():
    with pytest.raises(cc.DataError, match="same as_of"):
        TermStructure([made_up(1, False), replace(made_up(5, False), as_of=SESSIONS[0])])


@BOTH_FORMS
@pytest.mark.parametrize("own", [1e-4, 9.5e-4, 1.1e-3, 2e-3])
def test_a_total_that_does_not_grow_is_warned_of(low_rank, own):
    near, far = (replace(made_up(h, True), _cumulative=None) for h in (1, 5))
    near = replace(near, _form=replace(near._form, specific=np.r_[own, near._form.specific[1:]]))
    step = 5 * far.covariance - near.covariance
    given = [f if low_rank else replace(f, _form=Dense(f._form.values)) for f in (near, far)]
    found = TermStructure(given).at(3)
    assert bool(found.warnings) == (np.linalg.eigvalsh(step)[0] <= 0) == (own > 9e-4)
    assert np.linalg.eigvalsh(found.covariance)[0] > 0


@BOTH_FORMS
@pytest.mark.parametrize("reverts", ["nothing", "a factor", "a series"])
def test_a_cumulative_total_is_held_above_that_of_the_horizon_before(low_rank, reverts):
    given, events = [made_up(h, low_rank, event_risk()) for h in (1, 5, 20)], event_risk()
    form = made_up(20, True)._cumulative
    if reverts == "a factor":
        form = replace(form, factor_covariance=form.factor_covariance * [0.1, 1])
    elif reverts == "a series":
        form = replace(form, specific=form.specific * [0.1, 1, 1, 1])
    held = events.added_to(form if low_rank else Dense(form.values), 20)
    given[2] = replace(given[2], _cumulative=held)
    kept = keep_growing(given)
    before, after = (np.diff(totals(TermStructure(f), "cumulative"), axis=0) for f in (given, kept))
    assert (np.linalg.eigvalsh(before).min() > 0) == (kept[2] is given[2]) == (reverts == "nothing")
    assert np.linalg.eigvalsh(after).min() > 0
    assert np.linalg.matrix_rank(after[-1] - before[-1], tol=1e-12) <= 1
    assert_array_equal(kept[2].covariance, given[2].covariance)

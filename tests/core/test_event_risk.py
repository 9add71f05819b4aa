import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from covcast._numerics.covariances import Dense, LowRank
from covcast._numerics.event_risk import Event, EventRisk

DIRECTION = np.array([1.0, -2.0, 0.5])
BASE = LowRank(np.array([[1.0], [0.8], [1.2]]), np.eye(1), np.array([1.0, 2.0, 3.0]), ("market",))
# The second series reports on the second session, and there is a meeting on the fourth.
RISK = EventRisk(
    np.array([1.0, 2.0, 3.0]),
    np.array([[0, 0, 0], [0, 8, 0], [0, 0, 0], [0, 0, 0]], np.float16),
    DIRECTION[:, None],
    np.array([[0.0], [0.0], [0.0], [2.0]]),
    ("fomc 1",),
    (
        Event(1, "2024-07-02", "earnings", 1, 16.0),
        Event(3, "2024-07-05", "fomc", None, 2 * DIRECTION**2),
    ),
)


@pytest.mark.parametrize("base", [BASE, Dense(BASE.values)])
def test_an_event_counts_from_its_session_in_either_form(base):
    report, meeting = np.diag([0, 16.0, 0]), 2 * np.outer(DIRECTION, DIRECTION)
    for horizon, added in enumerate([0, report, report, report + meeting], 1):
        form = RISK.head(horizon).added_to(base, horizon)
        assert type(form) is type(base)
        assert_allclose(horizon * form.values, horizon * base.values + added)
    assert [event.kind for event in RISK.head(3).events] == ["earnings"]


def test_taking_series_keeps_their_events():
    series = np.array([2, 1])
    taken = RISK.take(series)
    assert_allclose(
        taken.added_to(BASE.take(series), 4).values, RISK.added_to(BASE, 4).take(series).values
    )
    assert_allclose(taken.events[1].variance, taken.variances[3])
    assert [event.series for event in RISK.take(np.array([1, 0])).events] == [0, None]
    assert [event.kind for event in RISK.take(np.array([0])).events] == ["fomc"]


def test_a_combination_shares_the_events_of_its_parts():
    weights, zero = np.array([[0.5, 0.5, 0.0]]), Dense(np.zeros((4, 4)))
    whole, extended = np.vstack([np.eye(3), weights]), RISK.extend(weights)
    added = RISK.added_to(BASE, 4).values - BASE.values
    assert_allclose(extended.added_to(zero, 4).values, whole @ added @ whole.T, atol=1e-12)
    assert_allclose(extended.events[1].variance, extended.variances[3])


def test_plain_arrays_restore_it():
    restored = EventRisk.from_dict(RISK.to_dict())
    assert_array_equal(restored.variances, RISK.variances)
    assert restored.events[0] == RISK.events[0]
    assert restored.events[1][:4] == RISK.events[1][:4]
    assert_array_equal(restored.events[1].variance, RISK.events[1].variance)
    assert EventRisk.from_dict(RISK.head(1).to_dict()).events == ()

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import covcast as cc
from covcast._panel.events import EARLY, LATE, UNSTATED, Events, day_numbers, day_text


def standing(table, on="2030-01-01"):
    """Return (date, series, kind, timing) of the events that count on that day."""
    events, day = Events.of(pd.DataFrame(table)), day_numbers(pd.DatetimeIndex([on]))[0]
    events, names = Events.from_dict(events.to_dict()), [*events.series_names, None]
    return [
        (day_text(events.day[i]), names[events.series[i]], events.kind_names[events.kind[i]], t)
        for i, t in enumerate(events.timing)
        if events.known[i] <= day < events.withdrawn[i]
    ]


def test_only_the_date_is_needed():
    assert standing({"date": ["2024-03-20"]}) == [("2024-03-20", None, "event", UNSTATED)]
    assert standing({"date": []}) == standing({}) == []


def test_blanks_and_spellings_are_understood():
    table = {
        "Date": [dt.date(2024, 5, 2), "2024-01-31", pd.Timestamp("2024-04-30 23:00", tz="Japan")],
        "series": ["AAPL", np.nan, 7203.0],
        "kind": [None, "FOMC ", ""],
        "timing": ["After close", "", "before_open"],
        "eps": [1.5, None, 2.0],
    }
    assert standing(table) == [
        ("2024-01-31", None, "fomc", UNSTATED),
        ("2024-04-30", "7203", "earnings", EARLY),
        ("2024-05-02", "AAPL", "earnings", LATE),
    ]


def test_dates_may_be_the_index():
    table = pd.DataFrame({"series": ["A"]}, pd.DatetimeIndex(["2024-05-02 23:00"], tz="US/Eastern"))
    assert standing(table) == [("2024-05-02", "A", "earnings", UNSTATED)]


def test_an_event_listed_twice_counts_once_with_its_stated_timing():
    table = {
        "date": ["2024-05-02"] * 3,
        "series": "A",
        "timing": ["after-close", "", "after-close"],
    }
    assert standing(table) == [("2024-05-02", "A", "earnings", LATE)]


def test_a_later_statement_replaces_an_earlier_from_the_day_it_is_known():
    table = {
        "date": "2024-05-02",
        "series": "A",
        "timing": ["after-close", "before-open"],
        "known_on": ["2024-04-01", "2024-04-20"],
    }
    found = [standing(table, on) for on in ("2024-03-31", "2024-04-19", "2024-04-20")]
    assert [[event[3] for event in events] for events in found] == [[], [LATE], [EARLY]]


@pytest.mark.parametrize("new", ["2024-04-25", "2024-05-09"])
def test_a_nearby_earnings_date_announced_later_is_a_move(new):
    table = {"date": ["2024-05-02", new], "series": "A", "known_on": ["2024-04-01", "2024-04-20"]}
    assert [event[0] for event in standing(table, "2024-04-19")] == ["2024-05-02"]
    assert [event[0] for event in standing(table, "2024-04-20")] == [new]
    assert len(standing(table | {"kind": "inventories"})) == 2


def test_a_withdrawn_event_stops_counting():
    table = {"date": ["2020-03-18"], "withdrawn_on": ["2020-03-15"]}
    assert [len(standing(table, on)) for on in ("2020-03-14", "2020-03-15")] == [1, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"day": ["2024-05-02"]}, "needs a date column, and has day"),
        ({"date": ["2024-05-02", "05/06/2024"]}, "row 2 has '05/06/2024'"),
        ({"date": ["2024-05-02", None]}, "row 2 has a blank"),
        ({"date": [45000]}, "must be a date"),
        ({"date": ["2024-05-02"], "known_on": ["soon"]}, "known_on must be a date"),
        ({"date": ["2024-05-02"], "timing": ["noon"]}, "after-close or blank, not 'noon'"),
        ({"date": ["2024-05-02"], "ticker": ["A"]}, "call it series"),
        (
            {"date": "2024-05-02", "series": "A", "timing": ["before-open", "after-close"]},
            "the earnings of A on 2024-05-02 is listed both before and after",
        ),
        (
            {"date": ["2024-05-02"], "known_on": "2024-04-02", "withdrawn_on": "2024-04-01"},
            "withdrawn_on before its known_on",
        ),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(table, message):
    with pytest.raises(cc.DataError, match=message):
        Events.of(pd.DataFrame(table))

"""Calendars: inference from dates, and the years whose holidays are known."""

import pandas as pd
import pytest

import covcast as cc


def sessions(name, first="2025-01-01", last="2026-03-26"):
    return cc.Calendar(name).sessions(first, last)


@pytest.mark.parametrize("name", ["XNYS", "XLON", "XTAE", "XSAU", "24/5", "24/7"])
def test_an_exchange_is_known_by_its_sessions(name):
    assert cc.Calendar.infer(sessions(name)).name == name


def test_tel_aviv_has_moved_from_sundays_to_fridays():
    calendar = cc.Calendar.infer(sessions("XTAE"))
    assert calendar.following("2026-03-26", 1)[0] == pd.Timestamp("2026-03-27")


def test_markets_with_different_holidays_get_a_calendar_that_has_all_their_days():
    dates = sessions("XNYS").union(sessions("XTAE", "2026-01-05")).union(sessions("XLON"))
    assert dates.isin(sessions(cc.Calendar.infer(dates).name)).all()


@pytest.mark.parametrize("rows", [60, 300])
def test_skipped_sessions_and_a_stray_saturday_do_not_change_the_exchange(rows):
    dates = sessions("XNYS")[-rows:]
    damaged = dates.delete(range(rows - 12, rows - 4)).append(pd.DatetimeIndex(["2026-03-28"]))
    assert cc.Calendar.infer(damaged).name == "XNYS"


def test_dates_that_fit_no_exchange_are_not_discarded():
    assert cc.Calendar.infer(pd.date_range("2025-01-04", periods=50, freq="7D")).name == "24/7"


def test_stocks_set_the_calendar_however_many_coins_stand_beside_them():
    table = pd.DataFrame(1.0, sessions("24/7"), ["coin", "other coin"])
    assert cc.Calendar.infer(table).name == "24/7"
    assert cc.Calendar.infer(table.assign(stock=pd.Series(1.0, sessions("XLON")))).name == "XLON"
    assert cc.Calendar.infer(table.assign(weekly=table.coin[::7])).name == "24/7"


def test_dates_outside_the_known_holidays_are_warned_of():
    first, last = (calendar := cc.Calendar("XSAU")).known
    day = pd.Timedelta(days=1)
    assert calendar.warnings(first, last) == cc.Calendar("XNYS").warnings("1926", "2100") == []
    assert f"known only from {first.date()}" in calendar.warnings(first - day, last)[0]
    assert f"known only through {last.date()}" in calendar.warnings(first, last + day)[0]

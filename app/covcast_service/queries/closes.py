"""When sessions close. A row that arrives before its session's close waits for it."""

import datetime as dt
from functools import lru_cache
from zoneinfo import ZoneInfo

from covcast import Calendar
from covcast.calendars import EVERY_DAY, WEEKDAYS

_DAY = dt.timedelta(1)
# A week of five days names no exchange, so it follows the last large one to close.
_LAST_CLOSE = dt.time(16, tzinfo=ZoneInfo("America/New_York"))


def usable_through(calendar: Calendar, last_row: dt.date, now: dt.datetime) -> dt.date | None:
    """Return the day before the first session that has not closed, if the rows reach it."""
    yesterday = now.astimezone(dt.UTC).date() - _DAY
    if last_row < yesterday:
        return None
    sessions = calendar.sessions(yesterday, last_row).date
    return next((day - _DAY for day in sessions if close(calendar.name, day) > now), None)


@lru_cache(maxsize=256)
def next_close(calendar: Calendar, after: dt.date) -> dt.datetime:
    return close(calendar.name, calendar.following(after, 1)[0].date())


def close(calendar: str, session: dt.date) -> dt.datetime:
    if calendar == EVERY_DAY:
        return dt.datetime.combine(session + _DAY, dt.time(), dt.UTC)
    known = None if calendar == WEEKDAYS else _closes(calendar, session.year).get(session)
    return known or dt.datetime.combine(session, _LAST_CLOSE)


@lru_cache(maxsize=16)
def _closes(name: str, year: int) -> dict[dt.date, dt.datetime]:
    import exchange_calendars

    try:
        times = exchange_calendars.get_calendar(name, f"{year}-01-01", f"{year}-12-31").closes
    except ValueError:
        # The year lies outside the exchange's known holidays, but its hours are known.
        exchange = exchange_calendars.get_calendar(name)
        hour, first = exchange.close_times[-1][1], dt.date(year, 1, 1)
        days = (first + n * _DAY for n in range(366))
        return {day: dt.datetime.combine(day, hour, ZoneInfo(str(exchange.tz))) for day in days}
    return {day.date(): time.to_pydatetime() for day, time in times.items()}

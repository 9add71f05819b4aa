"""When a session is over, and so how stale a forecast is."""

import datetime as dt
from functools import cache, lru_cache
from zoneinfo import ZoneInfo

from covcast import Calendar
from covcast.calendars import EVERY_DAY, WEEKDAYS
from covcast_service.settings import Settings

_LONGEST_CLOSURE = dt.timedelta(60)


def with_closures(name: str, settings: Settings) -> Calendar:
    return Calendar(name, () if name == EVERY_DAY else tuple(sorted(set(settings.closures))))


def cutoff(calendar: Calendar, session: dt.date, settings: Settings) -> dt.datetime:
    """Return when the session's data is due. A market that never closes ends its day in UTC."""
    if calendar.name in (EVERY_DAY, WEEKDAYS):
        return dt.datetime.combine(session + dt.timedelta(1), dt.time(), dt.UTC)
    return dt.datetime.combine(session, settings.refit_time, _zone(calendar.name))


def last_due(calendar: Calendar, now: dt.datetime, settings: Settings) -> dt.date:
    """Return the latest session whose cutoff has passed."""
    today = now.date()
    recent = _sessions(calendar, today - _LONGEST_CLOSURE, today + dt.timedelta(1))
    due = (day for day in reversed(recent) if cutoff(calendar, day, settings) <= now)
    return next(due, today - _LONGEST_CLOSURE)


def stale_sessions(
    calendar: Calendar,
    as_of: dt.date,
    now: dt.datetime,
    settings: Settings,
    through: dt.date = dt.date.max,
) -> int:
    """Count the sessions after `as_of`, up to `through`, whose data is due."""
    return _count(calendar, as_of, min(through, last_due(calendar, now, settings)))


@lru_cache(maxsize=4096)
def next_session(calendar: Calendar, date: dt.date) -> dt.date:
    return calendar.following(date, 1)[0].date()


@lru_cache(maxsize=4096)
def _count(calendar: Calendar, after: dt.date, through: dt.date) -> int:
    return len(calendar.sessions(after + dt.timedelta(1), through))


@lru_cache(maxsize=64)
def _sessions(calendar: Calendar, first: dt.date, last: dt.date) -> list[dt.date]:
    return list(calendar.sessions(first, last).date)


@cache
def _zone(name: str) -> dt.tzinfo:
    import exchange_calendars

    return ZoneInfo(str(exchange_calendars.get_calendar(name).tz))

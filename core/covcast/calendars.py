"""Trading calendars: which dates are sessions."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from covcast.errors import SpecError

EVERY_DAY, WEEKDAYS = "24/7", "24/5"
_NEW_YORK = "XNYS"
# Many exchanges share their holidays. Of those that fit equally well, the earliest here is taken.
_FAMILIAR = (
    *("XLON", "XETR", "XPAR", "XSWX", "XMIL", "XSTO", "XTSE", "BVMF", "XTKS", "XHKG", "XSHG"),
    *("XTAI", "XBOM", "XASX", "XJSE", "XSAU"),
)
# Its lunar holidays take as long to work out as half of the others together.
_SLOWEST = "XKRX"
_EVIDENCE_ROWS, _FEWEST_ROWS = 400, 10
# A market that trades on a day of the week has a seventh of its rows there, or more.
_RARE_DAY = 0.07
# Gaps are common in real files, and rows on days that the exchange was shut are not. Each such row
# counts as this many gaps, and an exchange must fit better than New York by more than the margin.
_COST_OF_CLOSED_DAY, _MARGIN = 3, 2


@dataclass(frozen=True)
class Calendar:
    """The sessions of a market: the dates on which it trades.

    name: a code of `exchange_calendars`, such as XNYS or XLON; "24/5" for every weekday; or "24/7"
        for every day.
    closures: further dates on which it is shut.

    >>> cc.Calendar("XNYS").following("2024-07-03", 2).strftime("%a %d").tolist()
    ['Fri 05', 'Mon 08']
    """

    name: str
    closures: Sequence[dt.date] = ()

    def __post_init__(self) -> None:
        if self.name not in (EVERY_DAY, WEEKDAYS, _NEW_YORK, *_FAMILIAR):
            import exchange_calendars

            if self.name not in exchange_calendars.get_calendar_names():
                codes = ", ".join(exchange_calendars.get_calendar_names(include_aliases=False))
                raise SpecError(f"There is no calendar {self.name!r}. The calendars are {codes}.")

    @classmethod
    def infer(cls, dates: pd.DatetimeIndex | pd.DataFrame) -> "Calendar":
        """Return the calendar that best fits the latest 400 dates. New York's wins a tie.

        dates: sorted dates, or a table indexed by them. Give the table if its series may trade on
            different days: beside a coin, it is then the stocks that set the calendar.

        >>> cc.Calendar.infer(returns).name
        'XNYS'
        """
        recent = _evidence(dates)
        if _trades_every_day(recent):
            return cls(EVERY_DAY)
        if len(recent) > 260 and recent.equals(pd.bdate_range(recent[0], recent[-1])):
            return cls(WEEKDAYS)
        first, last = recent[0], recent[-1]
        closed, absent = _misfit(recent, cls(_NEW_YORK).sessions(first, last))
        # No other exchange is shut on nearly all of a year's American holidays.
        if closed <= _MARGIN and len(recent) > 250:
            return cls(_NEW_YORK)
        best, least = _NEW_YORK, _COST_OF_CLOSED_DAY * closed + absent
        for name in dict.fromkeys([WEEKDAYS, *_FAMILIAR, *_exchanges()]):
            margin = 0 if name == WEEKDAYS else _MARGIN
            if least <= _MARGIN and not closed:
                break
            sessions = _sessions_by_rule(name, first.year, last.year)
            shut, absent = _misfit(recent, sessions[sessions.slice_indexer(first, last)])
            if (cost := _COST_OF_CLOSED_DAY * shut + absent + margin) < least:
                best, least, closed = name, cost, shut
        return cls(best if 2 * closed < len(recent) else EVERY_DAY)

    @property
    def periods_per_year(self) -> int:
        """The number of sessions by which a daily variance is annualised."""
        return 365 if self.name == EVERY_DAY else 252

    @property
    def known(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last dates whose holidays are known. Outside them, weekdays serve."""
        return _known(self.name)

    def sessions(self, first: Any, last: Any) -> pd.DatetimeIndex:
        """Return the sessions from `first` to `last`, both included."""
        first, last = pd.Timestamp(first), pd.Timestamp(last)
        # Building a calendar costs the same for forty years as for ten, so most calls share one.
        years = min(first.year // 10 * 10, 1990), max(max(first, last).year // 10 * 10 + 9, 2029)
        days = _sessions(self.name, *years)
        days = days[days.searchsorted(first) : days.searchsorted(last, side="right")]
        return days.difference(pd.DatetimeIndex([*self.closures])) if self.closures else days

    def following(self, date: Any, count: int) -> pd.DatetimeIndex:
        """Return the next `count` sessions after `date`."""
        first = pd.Timestamp(date) + pd.Timedelta(days=1)
        span = 2 * (count + len(self.closures)) + 20
        while len(days := self.sessions(first, first + pd.Timedelta(days=span))) < count:
            span *= 2
        return days[:count]

    def warnings(self, first: Any, last: Any) -> list[str]:
        """Say so if any date from `first` to `last` lies outside the known holidays."""
        notes, (start, end) = [], self.known
        if pd.Timestamp(first) < start:
            notes.append(
                f"The holidays of {self.name} are known only from {start.date()}. Earlier rows are "
                "taken as consecutive sessions."
            )
        if pd.Timestamp(last) > end:
            notes.append(
                f"The holidays of {self.name} are known only through {end.date()}, so every later "
                "weekday is taken as a session. Upgrade exchange_calendars, or give the holidays "
                "as closures."
            )
        return notes


def _evidence(dates: pd.DatetimeIndex | pd.DataFrame) -> pd.DatetimeIndex:
    """Return the latest dates of the series that rest on weekends, or of all if none does."""
    if isinstance(dates, pd.DataFrame):
        seen = dates.iloc[-_EVIDENCE_ROWS:].notna()
        recent = pd.DatetimeIndex(seen.index)
        if _trades_every_day(recent):
            resting = [name for name in seen if _rests_on_weekends(recent[seen[name]])]
            recent = recent[seen[resting].any(axis=1)] if resting else recent
    else:
        recent = dates[-_EVIDENCE_ROWS:]
    # A stray row on a Saturday says nothing about the exchange.
    counts = np.bincount(recent.day_of_week, minlength=7)
    stray = [day for day in (5, 6) if counts[day] <= max(1, 0.02 * len(recent))]
    return recent[~recent.day_of_week.isin(stray)] if len(recent) >= 2 * _FEWEST_ROWS else recent


def _trades_every_day(dates: pd.DatetimeIndex) -> bool:
    return bool(min((dates.day_of_week == day).mean() for day in (5, 6)) > _RARE_DAY)


def _rests_on_weekends(dates: pd.DatetimeIndex) -> bool:
    daily = len(dates) >= _FEWEST_ROWS and 2 * len(dates) > (dates[-1] - dates[0]).days
    return daily and not _trades_every_day(dates)


def _misfit(dates: pd.DatetimeIndex, sessions: pd.DatetimeIndex) -> tuple[int, int]:
    """Count the dates that are not sessions, and the sessions that are not among the dates."""
    common = int(dates.isin(sessions).sum())
    return len(dates) - common, len(sessions) - common


@cache
def _exchanges() -> dict[str, Any]:
    """Return the class of each exchange's calendar, by its code."""
    import exchange_calendars

    codes = set(exchange_calendars.get_calendar_names(include_aliases=False))
    found, classes = dict[str, Any](), [exchange_calendars.ExchangeCalendar]
    for kind in classes:
        classes += kind.__subclasses__()
        if isinstance(kind.name, str) and kind.name in codes - {EVERY_DAY, WEEKDAYS}:
            found.setdefault(kind.name, kind)
    return {code: found[code] for code in sorted(found, key=lambda code: (code == _SLOWEST, code))}


@cache
def _known(name: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    if name in (EVERY_DAY, WEEKDAYS, _NEW_YORK):
        return pd.Timestamp.min, pd.Timestamp.max
    import exchange_calendars

    kind = _exchanges().get(exchange_calendars.resolve_alias(name))
    kind = kind or type(exchange_calendars.get_calendar(name))
    return kind.bound_min() or pd.Timestamp.min, kind.bound_max() or pd.Timestamp.max


@lru_cache(maxsize=64)
def _sessions(name: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    first, last = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    days = pd.date_range(first, last)
    if name == EVERY_DAY:
        return days
    weekdays = days[days.day_of_week < 5]
    low, high = max(first, _known(name)[0]), min(last, _known(name)[1])
    if name == WEEKDAYS or low >= high:
        return weekdays
    import exchange_calendars

    known = pd.DatetimeIndex(exchange_calendars.get_calendar(name, low, high).sessions)
    return known.union(weekdays[(weekdays < low) | (weekdays > high)])


@lru_cache(maxsize=512)
def _sessions_by_rule(name: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    """Return a few years' sessions from the exchange's rules alone.

    Building a calendar works out two centuries of holidays, which is too slow to do for all.
    """
    days = pd.date_range(pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31))
    if name == WEEKDAYS:
        return days[days.day_of_week < 5]
    rules = object.__new__(_exchanges()[name])
    trades = np.zeros(len(days), dtype=bool)
    for start, end, week in [(None, None, rules.weekmask), *(rules.special_weekmasks or ())]:
        period = days.slice_indexer(start, end)
        trades[period] = np.array([mark == "1" for mark in week])[days[period].day_of_week]
    holidays = [pd.Timestamp(day).tz_localize(None) for day in rules.adhoc_holidays]
    if (regular := rules.regular_holidays) is not None:
        holidays += list(regular.holidays(days[0], days[-1]))
    return days[trades & ~days.isin(holidays)]

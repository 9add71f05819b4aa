"""Trading calendars: which dates are sessions."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd

from covcast.errors import SpecError

EVERY_DAY, WEEKDAYS = "24/7", "24/5"
_EXCHANGES = (
    *("XNYS", WEEKDAYS, "XLON", "XETR", "XPAR", "XSWX", "XMIL", "XSTO", "XTSE", "BVMF"),
    *("XTKS", "XHKG", "XSHG", "XTAI", "XBOM", "XASX", "XJSE", "XSAU", "XKRX"),
)
_EVIDENCE_ROWS = 400


@dataclass(frozen=True)
class Calendar:
    """An `exchange_calendars` code (XNYS, XLON, 24/5, 24/7, ...), less any extra `closures`."""

    name: str
    closures: Sequence[dt.date] = ()

    def __post_init__(self) -> None:
        if self.name not in (EVERY_DAY, *_EXCHANGES):
            import exchange_calendars

            if self.name not in exchange_calendars.get_calendar_names():
                codes = ", ".join(exchange_calendars.get_calendar_names(include_aliases=False))
                raise SpecError(f"There is no calendar {self.name!r}. The calendars are {codes}.")

    @classmethod
    def infer(cls, dates: pd.DatetimeIndex) -> "Calendar":
        """Return the calendar that best fits the latest dates; New York's wins a tie."""
        recent = dates[-_EVIDENCE_ROWS:]
        if min((recent.day_of_week == day).mean() for day in (5, 6)) > 0.07:
            return cls(EVERY_DAY)
        if len(recent) > 260 and recent.equals(pd.bdate_range(recent[0], recent[-1])):
            return cls(WEEKDAYS)
        misses = {}
        for name in _EXCHANGES:
            sessions = cls(name).sessions(recent[0], recent[-1])
            closed, absent = len(recent.difference(sessions)), len(sessions.difference(recent))
            # Gaps are common in real files; rows on days that the exchange was shut are not.
            misses[name] = 2 * closed + absent
            if not closed and (absent <= 2 or (name == "XNYS" and len(recent) > 250)):
                return cls(name)
        return cls(min(misses, key=misses.__getitem__))

    @property
    def periods_per_year(self) -> int:
        return 365 if self.name == EVERY_DAY else 252

    def sessions(self, first: Any, last: Any) -> pd.DatetimeIndex:
        """Return the sessions from `first` to `last`, both included."""
        first, last = pd.Timestamp(first), pd.Timestamp(last)
        days = _sessions(self.name, first.year // 10 * 10, max(first, last).year // 10 * 10 + 9)
        days = days[days.searchsorted(first) : days.searchsorted(last, side="right")]
        return days.difference(pd.DatetimeIndex([*self.closures])) if self.closures else days

    def following(self, date: Any, count: int) -> pd.DatetimeIndex:
        """Return the next `count` sessions after `date`."""
        first = pd.Timestamp(date) + pd.Timedelta(days=1)
        span = 2 * (count + len(self.closures)) + 20
        while len(days := self.sessions(first, first + pd.Timedelta(days=span))) < count:
            span *= 2
        return days[:count]


@lru_cache(maxsize=64)
def _sessions(name: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    first, last = pd.Timestamp(first_year, 1, 1), pd.Timestamp(last_year, 12, 31)
    if name in (EVERY_DAY, WEEKDAYS):
        days = pd.date_range(first, last)
        return days if name == EVERY_DAY else days[days.day_of_week < 5]
    import exchange_calendars

    try:
        return pd.DatetimeIndex(exchange_calendars.get_calendar(name, first, last).sessions)
    except ValueError:
        # Some exchanges' holidays are listed for certain years only. Outside them, weekdays serve.
        kind = type(exchange_calendars.get_calendar(name))
        low, high = max(first, kind.bound_min() or first), min(last, kind.bound_max() or last)
        days = _sessions(WEEKDAYS, first_year, last_year)
        if low >= high:
            return days
        known = pd.DatetimeIndex(exchange_calendars.get_calendar(name, low, high).sessions)
        return known.union(days[(days < low) | (days > high)])

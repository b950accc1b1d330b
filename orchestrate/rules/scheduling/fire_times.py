"""When a schedule fires. Every time that comes out is in UTC, and in whole seconds."""

import calendar
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import count, takewhile

from cronsim import CronSim

from orchestrate.model.definitions import Timing
from orchestrate.model.schedules import LAST_YEAR, Interval, cron_fields, interval, moment, zone

SECOND = timedelta(seconds=1)
_END = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC)


def instant(wall: datetime, where: tzinfo) -> datetime:
    """When the clocks first show this time, or pass over it. One with an offset needs no zone."""
    if wall.tzinfo:
        return wall.astimezone(UTC)
    first = wall.replace(tzinfo=where, fold=0).astimezone(UTC)
    if _wall(first, where) == wall:
        return first
    # In a gap, the offsets on its two sides give one instant before the change and one after.
    before = wall.replace(tzinfo=where, fold=1).astimezone(UTC)
    seconds = range((first - before) // SECOND)
    passed = bisect_left(seconds, True, key=lambda n: _wall(before + n * SECOND, where) > wall)
    return before + passed * SECOND


def _wall(at: datetime, where: tzinfo) -> datetime:
    return at.astimezone(where).replace(tzinfo=None)


@dataclass(frozen=True)
class Timetable:
    """The times of a schedule that was stored at `since`."""

    timing: Timing
    since: datetime

    @property
    def opens(self) -> datetime | None:
        return self._instant(self.timing.from_)

    @property
    def closes(self) -> datetime | None:
        return self._instant(self.timing.until)

    @property
    def single(self) -> datetime | None:
        return self._instant(self.timing.at)

    def first(self) -> datetime | None:
        return self.next_after(self.since - SECOND)

    def next_after(self, time: datetime) -> datetime | None:
        return next(self.after(time), None)

    def after(self, time: datetime) -> Iterator[datetime]:
        """In order, each once."""
        if opens := self.opens:
            time = max(time, opens - SECOND)
        closes = self.closes or _END
        for found in takewhile(lambda found: found <= closes, self._candidates(time)):
            if found > time:
                yield (time := found)

    def latest(self, known: datetime, until: datetime) -> datetime:
        """The last time up to `until`, given one such time, without visiting all between."""
        span = SECOND
        while True:
            start = max(until - span, known)
            found = max(takewhile(lambda at: at <= until, self.after(start)), default=known)
            if found > known or start == known:
                return found
            span *= 2

    def _candidates(self, time: datetime) -> Iterator[datetime]:
        timing, where = self.timing, zone(self.timing.timezone)
        if timing.cron:
            # cronsim is given the clock's face alone: its own rules for clock changes differ.
            for wall in CronSim(cron_fields(timing.cron), _wall(time, where)):
                yield instant(wall, where)
        elif timing.every:
            yield from self._repetitions(interval(timing.every), time)
        else:
            yield self.single or max(self.opens or self.since, self.since)

    def _repetitions(self, every: Interval, time: datetime) -> Iterator[datetime]:
        start = every.start or (moment(self.timing.from_) if self.timing.from_ else None)
        # With no start of its own, it first fires one period after it was stored.
        origin, first = (start, 0) if start else (self.since, 1)
        named = self.timing.timezone
        where = origin.tzinfo if origin.tzinfo and not named else zone(named)
        begins = instant(origin, where)
        face = _wall(origin, where) if origin.tzinfo else origin
        # Two days cover any change of offset.
        slack = timedelta(days=2 if every.months or every.days else 0)
        for n in count(max(first, (time - begins - slack) // every.longest)):
            if every.count is not None and n >= first + every.count:
                return
            # Always from the origin, so that the 31st returns after a short month.
            day = _months_later(face, n * every.months) + timedelta(days=n * every.days)
            yield (begins if day == face else instant(day, where)) + n * every.exact

    def _instant(self, text: str | None) -> datetime | None:
        return instant(moment(text), zone(self.timing.timezone)) if text else None


def _months_later(wall: datetime, months: int) -> datetime:
    year, month = divmod(12 * wall.year + wall.month - 1 + months, 12)
    last_day = calendar.monthrange(year, month + 1)[1]
    return wall.replace(year=year, month=month + 1, day=min(wall.day, last_day))

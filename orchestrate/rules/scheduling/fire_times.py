"""Compute the times at which a schedule fires. Every result is in UTC, and in whole seconds."""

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


def instant(wall: datetime, tz: tzinfo) -> datetime:
    """Convert a wall-clock time in `tz` to UTC.

    A time with its own offset ignores `tz`. A time that occurs twice gives its first occurrence. A
    time that a clock change skips gives the moment of the change.
    """
    if wall.tzinfo:
        return wall.astimezone(UTC)
    first = wall.replace(tzinfo=tz, fold=0).astimezone(UTC)
    if _wall_clock(first, tz) == wall:
        return first
    # In a gap, the offsets on its two sides give one instant before the change and one after.
    before = wall.replace(tzinfo=tz, fold=1).astimezone(UTC)
    seconds = range((first - before) // SECOND)
    passed = bisect_left(seconds, True, key=lambda n: _wall_clock(before + n * SECOND, tz) > wall)
    return before + passed * SECOND


def _wall_clock(at: datetime, tz: tzinfo) -> datetime:
    return at.astimezone(tz).replace(tzinfo=None)


@dataclass(frozen=True)
class Timetable:
    """The fire times of a schedule that was stored at `since`."""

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
        """Yield the fire times after `time`, in order and without repeats."""
        if opens := self.opens:
            time = max(time, opens - SECOND)
        closes = self.closes or _END
        for candidate in takewhile(lambda candidate: candidate <= closes, self._candidates(time)):
            if candidate > time:
                yield (time := candidate)

    def latest(self, known: datetime, until: datetime) -> datetime:
        """Return the last fire time up to `until`, given `known`, which is one such time.

        The search goes backward in doubling spans, so that it need not visit every time between.
        """
        span = SECOND
        while True:
            start = max(until - span, known)
            last = max(takewhile(lambda at: at <= until, self.after(start)), default=known)
            if last > known or start == known:
                return last
            span *= 2

    def _candidates(self, time: datetime) -> Iterator[datetime]:
        timing, tz = self.timing, zone(self.timing.timezone)
        if timing.cron:
            # cronsim gets a naive time, since its own rules for clock changes differ from ours.
            for wall in CronSim(cron_fields(timing.cron), _wall_clock(time, tz)):
                yield instant(wall, tz)
        elif timing.every:
            yield from self._repetitions(interval(timing.every), time)
        else:
            yield self.single or max(self.opens or self.since, self.since)

    def _repetitions(self, every: Interval, time: datetime) -> Iterator[datetime]:
        start = every.start or (moment(self.timing.from_) if self.timing.from_ else None)
        # An interval with no start first fires one period after it was stored.
        origin, first = (start, 0) if start else (self.since, 1)
        named = self.timing.timezone
        tz = origin.tzinfo if origin.tzinfo and not named else zone(named)
        begins = instant(origin, tz)
        wall_origin = _wall_clock(origin, tz) if origin.tzinfo else origin
        # Two days cover any change of offset.
        slack = timedelta(days=2 if every.months or every.days else 0)
        for n in count(max(first, (time - begins - slack) // every.longest)):
            if every.count is not None and n >= first + every.count:
                return
            # Always count from the origin, so that the 31st returns after a short month.
            day = _months_later(wall_origin, n * every.months) + timedelta(days=n * every.days)
            yield (begins if day == wall_origin else instant(day, tz)) + n * every.exact

    def _instant(self, text: str | None) -> datetime | None:
        return instant(moment(text), zone(self.timing.timezone)) if text else None


def _months_later(wall: datetime, months: int) -> datetime:
    year, month = divmod(12 * wall.year + wall.month - 1 + months, 12)
    last_day = calendar.monthrange(year, month + 1)[1]
    return wall.replace(year=year, month=month + 1, day=min(wall.day, last_day))

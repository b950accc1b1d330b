"""Fire times, against a reference that watches a clock on the wall minute by minute."""

import random
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import islice, takewhile
from zoneinfo import ZoneInfo

import pytest

from orchestrate.model.definitions import Timing
from orchestrate.rules.scheduling.fire_times import Timetable

MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
STORED = datetime(2027, 1, 1, tzinfo=UTC)
YEARS = [
    ("America/New_York", 2027),
    ("Europe/Dublin", 2027),  # its winter time is the exception
    ("Australia/Lord_Howe", 2027),  # by half an hour
    ("America/Sao_Paulo", 2017),  # at midnight, so a day has no 00:00
    ("Antarctica/Troll", 2027),  # by two hours
    ("Pacific/Chatham", 2027),  # at a quarter to
    ("Pacific/Apia", 2011),  # a whole day is left out
    ("Asia/Kathmandu", 1985),  # by a quarter of an hour
    ("Asia/Kolkata", 2027),  # never
]


def times(after, count, **fields):
    found = Timetable(Timing(**fields), STORED).after(datetime.fromisoformat(after))
    return [f"{at:%Y-%m-%d %H:%M}" for at in islice(found, count)]


def changes_in(zone, year):
    days = [datetime(year, 1, 1, tzinfo=UTC) + n * DAY for n in range(366)]
    offset = lambda at: at.astimezone(zone).utcoffset()  # noqa: E731
    return [day for day in days if offset(day) != offset(day + DAY)] or days[100:101]


@cache
def clock_on_the_wall(zone, start):
    """Each minute of three days, with the faces that the clock first reaches or passes then."""
    face = lambda at: at.astimezone(zone).replace(tzinfo=None)  # noqa: E731
    highest, minutes = face(start), []
    for n in range(1, 3 * 24 * 60 + 1):
        now, reached = start + n * MINUTE, []
        while highest < face(now):
            highest += MINUTE
            reached.append(highest)
        minutes.append((now, reached))
    return minutes


def random_field(chance, low, high, likely):
    """As cron spells it, and the values that it stands for."""
    step, one = chance.randint(2, 20), chance.randint(low, high)
    last, few = chance.randint(one, high), chance.sample(likely, 2)
    return chance.choice(
        [
            ("*", range(low, high + 1)),
            (f"*/{step}", range(low, high + 1, step)),
            (f"{one}-{last}", range(one, last + 1)),
            (f"{few[0]}", few[:1]),
            (f"{few[0]},{few[1]}", few),
        ]
    )


def random_cron(chance):
    minute, minutes = random_field(chance, 0, 59, [0, 10, 15, 30, 45, 59])
    hour, hours = random_field(chance, 0, 23, [0, 1, 2, 3, 23])
    day, days = chance.choice([("*", range(32)), random_field(chance, 1, 31, range(1, 32))])
    weekday, weekdays = chance.choice([("*", range(7)), random_field(chance, 0, 6, range(7))])
    both = all if "*" in day + weekday else any

    def matches(face):
        on_day = both([face.day in days, face.isoweekday() % 7 in weekdays])
        return face.minute in minutes and face.hour in hours and on_day

    return f"{minute} {hour} {day} * {weekday}", matches


@pytest.mark.parametrize(("name", "year"), YEARS)
def test_cron_fires_when_the_clock_first_reaches_or_passes_its_time(name, year):
    zone, chance = ZoneInfo(name), random.Random(name)
    for change in changes_in(zone, year):
        start, end = change - DAY, change + 2 * DAY
        for _ in range(20):
            line, matches = random_cron(chance)
            minutes = clock_on_the_wall(zone, start)
            expected = [now for now, reached in minutes if any(map(matches, reached))]
            table = Timetable(Timing(cron=line, timezone=name), start)
            assert list(takewhile(end.__ge__, table.after(start))) == expected, line
            # Each firing works out the next by itself, from any moment: also within a fold.
            odd = [now for now, reached in minutes if len(reached) != 1] or [change]
            for moment in chance.choices(odd, k=5) + chance.choices(expected or odd, k=5):
                moment += timedelta(seconds=chance.choice([0, 0.5, -1, 61]))
                if later := [at for at in expected if at > moment]:
                    assert table.next_after(moment) == later[0], (line, moment)
                if earlier := [at for at in expected if at <= moment]:
                    assert table.latest(earlier[0], moment) == earlier[-1], (line, moment)


@pytest.mark.parametrize(("name", "year"), YEARS)
def test_every_day_is_the_same_as_a_daily_cron_line(name, year):
    chance = random.Random(name)
    for change in changes_in(ZoneInfo(name), year):
        for _ in range(20):
            hour, minute = chance.choice([0, 1, 2, 3, 23]), chance.choice([0, 10, 30, 50])
            every = f"R/{year - 1}-06-01T{hour:02}:{minute:02}/P1D"
            after = (change - DAY + chance.randrange(3000) * MINUTE).isoformat()
            daily = times(after, 4, cron=f"{minute} {hour} * * *", timezone=name)
            assert times(after, 4, every=every, timezone=name) == daily


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"cron": "@Monthly"}, ["01-01 00:00", "02-01 00:00", "03-01 00:00"]),
        ({"every": "PT90M"}, ["01-01 01:30", "01-01 03:00", "01-01 04:30"]),
        ({"every": "R2/PT1H"}, ["01-01 01:00", "01-01 02:00"]),
        ({"every": "R2/2027-01-05T09:00+01:00/P1W"}, ["01-05 08:00", "01-12 08:00"]),
        ({"every": "R/2027-01-31T09:00Z/P1M"}, ["01-31 09:00", "02-28 09:00", "03-31 09:00"]),
        (
            {"every": "PT24H", "from": "2027-03-27T09:00", "timezone": "Europe/Berlin"},
            ["03-27 08:00", "03-28 08:00", "03-29 08:00"],
        ),
        (
            {"every": "P1D", "from": "2027-03-27T09:00", "timezone": "Europe/Berlin"},
            ["03-27 08:00", "03-28 07:00", "03-29 07:00"],
        ),
        ({"at": "2027-03-28T02:30", "timezone": "Europe/Berlin"}, ["03-28 01:00"]),
        ({"at": "2027-10-31T02:30", "timezone": "Europe/Berlin"}, ["10-31 00:30"]),
        ({"at": "2027-01-05T09:00Z", "timezone": "Asia/Tokyo"}, ["01-05 09:00"]),
        (
            {"cron": "0 9 * * *", "from": "2027-02-01T09:00Z", "until": "2027-02-02T09:00Z"},
            ["02-01 09:00", "02-02 09:00"],
        ),
        ({"from": "2027-02-01T09:00Z", "until": "2027-02-02T09:00Z"}, ["02-01 09:00"]),
        ({"from": "2026-02-01T09:00Z", "until": "2027-02-02T09:00Z"}, ["01-01 00:00"]),
        ({"from": "2026-02-01T09:00Z", "until": "2026-02-02T09:00Z"}, []),
        ({"type": "immediate"}, ["01-01 00:00"]),
    ],
)
def test_the_first_times(fields, expected):
    assert times("2026-12-31T23:59:59Z", 3, **fields) == [f"2027-{at}" for at in expected]


def test_the_times_end_before_the_calendar_does():
    assert len(times("2027-01-01T00:00Z", 1000, cron="0 0 29 2 */7")) < 40
    assert len(times("2027-01-01T00:00Z", 1000, every="P999Y9999M9999W99999D")) == 0

"""Check that a schedule's timing fields agree with one another, and look up time zones."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import available_timezones

from orchestrate.model.definitions import Timing
from orchestrate.model.schedules import ScheduleType, interval, moment
from orchestrate.rules.scheduling.fire_times import Timetable
from orchestrate.rules.text.nearest import suggestion

FieldProblem = tuple[str, str]
"""A field, and what is wrong with it."""

_LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
_PRECISION_ON_AWS = timedelta(minutes=1)
_NEEDS = {
    ScheduleType.IMMEDIATE: "no time",
    ScheduleType.TIME_BASED: "'cron' or 'every'",
    ScheduleType.DATETIME_EVENT: "'at', or 'from' and 'until'",
}


@cache
def _zones() -> dict[str, str]:
    # `localtime` is whatever this machine is set to, and so means another thing on the next.
    return {name.casefold(): name for name in sorted(available_timezones() - {"localtime"})}


def zone_named(text: str) -> str:
    """Return a time zone's name as the zone database spells it, or raise `ValueError`."""
    wanted = text.strip().casefold().replace(" ", "_")
    if wanted in _zones():
        return _zones()[wanted]
    cities = (name for key, name in _zones().items() if key.endswith(f"/{wanted}"))
    hint = f" Did you mean '{city}'?" if (city := next(cities, None)) else ""
    hint = hint or suggestion(text, _zones().values())
    remedy = hint or " Write an IANA name, such as Europe/Berlin or UTC."
    raise ValueError(f"there is no time zone {text[:60]!r}.{remedy}")


def type_of(timing: Timing) -> ScheduleType:
    """Infer a schedule's type from the fields that it has."""
    if timing.cron or timing.every:
        return ScheduleType.TIME_BASED
    if timing.at or timing.from_ or timing.until:
        return ScheduleType.DATETIME_EVENT
    return ScheduleType.IMMEDIATE


def timing_errors(timing: Timing) -> list[FieldProblem]:
    """Return the errors of the first check that finds any. Each check relies on those before it."""
    return list(_conflicts(timing)) or list(_missing_zones(timing)) or list(_empty_window(timing))


def timing_warnings(timing: Timing) -> Iterator[FieldProblem]:
    late = "On AWS a schedule fires up to a minute late, so times will be missed there."
    if timing.every and interval(timing.every).longest < _PRECISION_ON_AWS:
        yield "every", f"every is under a minute. {late}"
    if (deadline := timing.starting_deadline) and deadline < _PRECISION_ON_AWS.total_seconds():
        yield "starting_deadline", f"starting_deadline is under a minute. {late}"


def lies_in_the_past(timing: Timing, now: datetime) -> FieldProblem | None:
    """Return a problem if a schedule that is stored now with these times would never fire."""
    if Timetable(timing, now.replace(microsecond=0)).first():
        return None
    field, value = ("at", timing.at) if timing.at else ("until", timing.until)
    if value is None:
        field, value = "every", timing.every or timing.cron
    return field, (
        f"it would never fire, since all of its times lie in the past ({field}: {value}). "
        "Give it a later time, or remove it."
    )


def _conflicts(timing: Timing) -> Iterator[FieldProblem]:
    given = [name for name in ("cron", "every", "at") if getattr(timing, name)]
    if timing.at and (timing.from_ or timing.until):
        given.append("from" if timing.from_ else "until")
    inferred = type_of(timing)
    if len(given) > 1:
        yield given[1], f"it has both '{given[0]}' and '{given[1]}'. Keep one."
    elif timing.type is None and inferred is ScheduleType.IMMEDIATE:
        yield "type", "it names no time. Add 'cron', 'every', 'at', 'from' or 'type: immediate'."
    elif timing.type and timing.type is not inferred:
        yield "type", f"type {timing.type} takes {_NEEDS[timing.type]}. Correct one of the two."


def _missing_zones(timing: Timing) -> Iterator[FieldProblem]:
    texts = {"at": timing.at, "from": timing.from_, "until": timing.until}
    times = {name: moment(text) for name, text in texts.items() if text}
    if timing.every and (start := interval(timing.every).start):
        times["every"] = start
    remedy = "End it with Z or an offset such as +01:00, or add 'timezone'."
    for name, time in times.items():
        if time.tzinfo is None and not timing.timezone:
            yield name, f"the time of '{name}' has no time zone. {remedy}"


def _empty_window(timing: Timing) -> Iterator[FieldProblem]:
    times = Timetable(timing, _LONG_AGO)
    if times.opens and times.closes and times.closes <= times.opens:
        yield "until", "'until' is not after 'from'. Correct one of the two."
    elif times.opens and times.first() is None:
        yield "from", "it never fires, since none of its times lies in its window. Widen that."

"""The value types of a schedule, and how each may be written."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

# zoneinfo falls back on tzdata, and the functions' bundle holds only what is imported.
import tzdata  # type: ignore[import-untyped]  # noqa: F401
from cronsim import CronSim, CronSimError
from pydantic import AfterValidator

from orchestrate.model.fields import Choice

LAST_YEAR = 2999


class ScheduleType(Choice):
    IMMEDIATE = "immediate"
    TIME_BASED = "time-based"
    DATETIME_EVENT = "datetime-event"


class Overlap(Choice):
    SKIP = "skip"
    QUEUE = "queue"
    ALLOW = "allow"
    REPLACE = "replace"


_MACROS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_FIVE_FIELDS = "five fields (minute, hour, day of month, month, day of week), such as '0 9 * * MON'"
_NEVER = "it never fires, since none of those months has such a day; correct the day or the month"


def cron_fields(line: str) -> str:
    """Expand a macro such as `@daily` into five cron fields. Any other line is unchanged."""
    return _MACROS.get(line.lower(), line)


def cron_line(text: str) -> str:
    """Check a cron line, and return it with its whitespace normalized."""
    line = " ".join(text.split())
    fields = cron_fields(line).split()
    if line.startswith("@") and len(fields) != 5:
        raise ValueError(f"write one of {', '.join(_MACROS)}, or {_FIVE_FIELDS}")
    if len(fields) != 5 or len(line) > 500 or "?" in line:
        raise ValueError(f"write Unix cron, which has no seconds, year or '?': {_FIVE_FIELDS}")
    # The calendar repeats within the 50 years that cronsim searches, so any start will do.
    start = datetime(2000, 1, 1, tzinfo=UTC)
    try:
        # cronsim calls 30 February a bad field. Checking day and month apart lets that case
        # get its own message below.
        CronSim(" ".join([*fields[:3], "*", fields[4]]), start)
        CronSim(f"* * * {fields[3]} *", start)
    except CronSimError as error:
        field = str(error).removeprefix("Bad ")
        raise ValueError(f"its {field} is not valid; write {_FIVE_FIELDS}") from None
    try:
        next(CronSim(" ".join(fields), start))
    except (CronSimError, StopIteration):
        raise ValueError(_NEVER) from None
    return line


def moment(text: str) -> datetime:
    """Parse an ISO 8601 time, to the whole second. It is naive if the text has no offset."""
    try:
        parsed = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise ValueError("write an ISO 8601 time, such as 2027-01-05T09:00:00Z") from None
    if not 1970 <= parsed.year <= LAST_YEAR:
        raise ValueError(f"write a time between the years 1970 and {LAST_YEAR}")
    return parsed.replace(microsecond=0)


@dataclass(frozen=True)
class Interval:
    """A period, with an optional start and number of repetitions.

    `months` and `days` follow the calendar. `exact` has the same length whatever the clocks do.
    """

    months: int = 0
    days: int = 0
    exact: timedelta = timedelta()
    start: datetime | None = None
    count: int | None = None

    @property
    def longest(self) -> timedelta:
        return timedelta(days=31 * self.months + self.days) + self.exact


_PERIOD = re.compile(
    r"P(?:(\d{1,3})Y)?(?:(\d{1,4})M)?(?:(\d{1,4})W)?(?:(\d{1,5})D)?"
    r"(?:T(?=\d)(?:(\d{1,6})H)?(?:(\d{1,7})M)?(?:(\d{1,9})S)?)?"
)
_REPEATING = re.compile(r"(?:R([1-9]\d{0,8})?/(?:([^/]+)/)?)?(P[^/]*)")
_INTERVAL_FORMS = (
    "write an ISO 8601 duration in whole units, such as PT15M or P1D, "
    "or a repeating interval, such as R5/2027-01-05T09:00:00Z/PT1H"
)


def interval(text: str) -> Interval:
    """Parse an ISO 8601 duration or repeating interval."""
    match = _REPEATING.fullmatch(text.strip().upper())
    if not match or not (period := _PERIOD.fullmatch(match[3])):
        raise ValueError(_INTERVAL_FORMS)
    years, months, weeks, days, hours, minutes, seconds = map(int, period.groups("0"))
    parsed = Interval(
        months=12 * years + months,
        days=7 * weeks + days,
        exact=timedelta(hours=hours, minutes=minutes, seconds=seconds),
        start=moment(match[2]) if match[2] else None,
        count=int(match[1]) if match[1] else None,
    )
    if not parsed.longest:
        raise ValueError("write a duration of a second or more, such as PT15M")
    return parsed


def zone(name: str | None) -> ZoneInfo:
    return ZoneInfo(name or "UTC")


def spelled_out(text: str) -> dict[str, str]:
    """Expand a schedule that is written as one string into the field that it stands for."""
    word = text.strip().upper()
    if word.lower() == ScheduleType.IMMEDIATE:
        return {"type": text}
    if re.match(r"\d{4}-?\d\d", word):
        return {"at": text}
    if re.match(r"P[\dT]|R\d*/", word):
        return {"every": text}
    if word.startswith("@") or " " in word:
        return {"cron": text}
    raise ValueError(
        "write immediate, a cron line such as '0 9 * * MON', a duration such as PT15M, "
        "or a time such as 2027-01-05T09:00:00Z"
    )


def _moment_text(text: str) -> str:
    moment(text)
    return text.strip()


def _interval_text(text: str) -> str:
    interval(text)
    return text.strip()


# These types keep the user's spelling, so that a stored schedule reads as it was written.
CronLine = Annotated[str, AfterValidator(cron_line)]
MomentText = Annotated[str, AfterValidator(_moment_text)]
IntervalText = Annotated[str, AfterValidator(_interval_text)]

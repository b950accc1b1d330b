"""`orchestrate schedule history`, `pause`, `resume` and `preview`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import islice

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.output import one_line, print_json, say
from orchestrate.errors import Refused
from orchestrate.model.definitions import Timing
from orchestrate.model.firings import ScheduleStatus
from orchestrate.model.schedules import cron_line, interval, moment, spelled_out, zone
from orchestrate.rules.scheduling.fire_times import Timetable, instant
from orchestrate.rules.scheduling.timing import zone_named


def show_history(schedule_id: str, limit: int, *, as_json: bool) -> None:
    with open_backend() as backend:
        status = backend.schedule_status(schedule_id, limit=limit)
    _print_status(status, as_json=as_json)
    if status.firings and not as_json:
        say(f"\n{'TIME':<25}  {'OUTCOME':<15}  RUN OR REASON")
        for firing in status.firings:
            rest = f"So was each time through {_local(firing.through)}." if firing.through else ""
            notes = " ".join(filter(None, (firing.run, firing.reason, rest)))
            say(f"{_local(firing.at)}  {firing.outcome:<15}  {one_line(notes)}")


def set_paused(schedule_id: str, paused: bool, *, as_json: bool) -> None:
    with open_backend() as backend:
        _print_status(backend.set_schedule_paused(schedule_id, paused), as_json=as_json)


def _print_status(status: ScheduleStatus, *, as_json: bool) -> None:
    if as_json:
        print_json(status.model_dump(mode="json"))
    elif status.paused:
        say(f"{status.id} is paused. To go on: orchestrate schedule resume --id {status.id}")
    elif status.next_at:
        say(f"{status.id} is next due at {_local(status.next_at)}.")
    else:
        say(f"{status.id} has no time left to fire at.")


def _local(at: datetime) -> str:
    """Format a time in this machine's time zone."""
    return at.astimezone().isoformat(" ")


def preview_times(
    text: str, timezone: str, after: str | None, count: int, *, as_json: bool
) -> None:
    """Print the next `count` times at which a cron line or an interval fires."""
    with _refusing_bad_value("--timezone"):
        tz = zone(zone_named(timezone))
    with _refusing_bad_value(f"--from cannot be {after!r}"):
        start = instant(moment(after), tz) if after else datetime.now(UTC).replace(microsecond=0)
    with _refusing_bad_value(f"Cannot preview {text[:100]!r}"):
        if "every" in spelled_out(text):
            interval(text)
            timing = Timing(every=text, timezone=tz.key)
        else:
            timing = Timing(cron=cron_line(text), timezone=tz.key)
    times = [at.astimezone(tz) for at in islice(Timetable(timing, start).after(start), count)]
    if as_json:
        print_json([at.isoformat() for at in times])
    else:
        say("\n".join(f"{at:%a} {at.isoformat()}" for at in times) or "It fires no more.")


@contextmanager
def _refusing_bad_value(subject: str) -> Iterator[None]:
    """Turn a ValueError into a refusal whose message starts with `subject`."""
    try:
        yield
    except ValueError as error:
        message = f"{subject}: {error}"
        raise Refused(message if message[-1] in ".?" else f"{message}.") from None

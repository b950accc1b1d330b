"""`orchestrate schedule preview`. It needs neither a data folder nor a deployment."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import islice

from orchestrate.cli.terminal.output import print_json, say
from orchestrate.errors import Refused
from orchestrate.model.definitions import Timing
from orchestrate.model.schedules import cron_line, interval, moment, spelled_out, zone
from orchestrate.rules.scheduling.fire_times import Timetable, instant
from orchestrate.rules.scheduling.timing import zone_named


def preview_times(
    text: str, timezone: str, after: str | None, count: int, *, as_json: bool
) -> None:
    with _reading("--timezone"):
        where = zone(zone_named(timezone))
    with _reading(f"--from cannot be {after!r}"):
        start = instant(moment(after), where) if after else datetime.now(UTC).replace(microsecond=0)
    with _reading(f"Cannot preview {text[:100]!r}"):
        if "every" in spelled_out(text):
            interval(text)
            timing = Timing(every=text, timezone=where.key)
        else:
            timing = Timing(cron=cron_line(text), timezone=where.key)
    times = [at.astimezone(where) for at in islice(Timetable(timing, start).after(start), count)]
    if as_json:
        print_json([at.isoformat() for at in times])
    else:
        say("\n".join(f"{at:%a} {at.isoformat()}" for at in times) or "It fires no more.")


@contextmanager
def _reading(subject: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        message = f"{subject}: {error}"
        raise Refused(message if message[-1] in ".?" else f"{message}.") from None

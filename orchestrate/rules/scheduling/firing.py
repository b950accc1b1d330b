"""Update a schedule's stored state: when it is defined, paused or due, however late."""

from collections.abc import Sequence
from datetime import datetime
from itertools import islice, takewhile
from typing import Any

from orchestrate.model.definitions import Schedule, Timing
from orchestrate.model.firings import Firing, FiringOutcome, PendingStart, Series
from orchestrate.model.schedules import Overlap, ScheduleType
from orchestrate.rules.scheduling.fire_times import SECOND, Timetable

# After an outage, missed times are listed up to this many. The last entry stands for the rest.
MISSED_LISTED = 20
# A target that is slower than its schedule would otherwise pile up runs without end.
MOST_UNFINISHED = 50

_POLICY_FIELDS = {"overlap", "starting_deadline"}


def same_times(one: Timing, other: Timing) -> bool:
    """Return whether two timings fire at the same times, whatever their other settings."""
    if one.type is other.type is ScheduleType.IMMEDIATE:
        return True
    fields = Timing.model_fields.keys() - _POLICY_FIELDS
    return all(getattr(one, name) == getattr(other, name) for name in fields)


def new_series(workspace: str, schedule: Schedule, token: str, now: datetime) -> Series:
    timing = _timing_of(schedule)
    times = _initial_times(timing, now)
    return Series(workspace=workspace, id=schedule.id, token=token, timing=timing, **times)


def redefined(series: Series, schedule: Schedule, now: datetime) -> Series:
    """Return the series after its schedule was stored again.

    The series restarts only if its times changed. The definition's `paused` overrides an earlier
    `pause` or `resume` only if that field changed.
    """
    timing = _timing_of(schedule)
    changes = {} if same_times(series.timing, timing) else _initial_times(timing, now)
    new = series.model_copy(update={"timing": timing, "written_pause": schedule.paused, **changes})
    if schedule.paused is None or schedule.paused == series.written_pause:
        return new
    return with_pause(new, schedule.paused, now)


def _timing_of(schedule: Schedule) -> Timing:
    return Timing(**{name: getattr(schedule, name) for name in Timing.model_fields})


def _initial_times(timing: Timing, now: datetime) -> dict[str, Any]:
    times = Timetable(timing, now.replace(microsecond=0))
    # A single time that passed while the schedule was being stored is still due.
    return {"since": times.since, "next_at": times.single or times.first()}


def with_pause(series: Series, paused: bool, now: datetime) -> Series:
    """Return the series paused or resumed.

    On resuming, a repeating schedule skips the times that fell in the pause. A one-time schedule is
    still due.
    """
    next_at = series.next_at
    if series.paused and not paused and series.timing.type is ScheduleType.TIME_BASED:
        next_at = next_at and Timetable(series.timing, series.since).next_after(
            max(next_at - SECOND, now)
        )
    return series.model_copy(update={"paused": paused, "next_at": next_at})


def tick(series: Series, unfinished: Sequence[str], now: datetime) -> tuple[Series, list[Firing]]:
    """Advance a series that is due.

    Return it, and the firings that start no run. Only the latest due time can start a run, which
    the series then records as `owed`. `unfinished` lists the schedule's runs that have not ended.
    """
    assert series.next_at and series.next_at <= now and not series.owed
    times = Timetable(series.timing, series.since)
    latest = times.latest(series.next_at, now)
    not_started = _missed(times, series.next_at, latest, now)
    owed = None
    if reason := _lateness_reason(times, latest, now):
        not_started.append(
            Firing(at=latest, outcome=FiringOutcome.MISSED, reason=reason, recorded_at=now)
        )
    elif reason := _overlap_reason(series.timing.overlap, unfinished):
        not_started.append(
            Firing(at=latest, outcome=FiringOutcome.SKIPPED, reason=reason, recorded_at=now)
        )
    else:
        owed = PendingStart(
            at=latest,
            after=tuple(unfinished) if series.timing.overlap is Overlap.QUEUE else (),
            replaces=tuple(unfinished) if series.timing.overlap is Overlap.REPLACE else (),
        )
    changes = {"next_at": times.next_after(latest), "owed": owed, "runs": tuple(unfinished)}
    return series.model_copy(update=changes), not_started


def _missed(times: Timetable, first: datetime, latest: datetime, now: datetime) -> list[Firing]:
    earlier = takewhile(lambda at: at < latest, times.after(first - SECOND))
    reason = "Nothing was there to fire it before its next time came."
    missed = [
        Firing(at=at, outcome=FiringOutcome.MISSED, reason=reason, recorded_at=now)
        for at in islice(earlier, MISSED_LISTED)
    ]
    if missed and (last := times.latest(missed[-1].at, latest - SECOND)) > missed[-1].at:
        missed[-1] = missed[-1].model_copy(update={"through": last})
    return missed


def _lateness_reason(times: Timetable, at: datetime, now: datetime) -> str | None:
    late, deadline = (now - at).total_seconds(), times.timing.starting_deadline
    if deadline is not None and late > deadline:
        return f"It was {late:.0f} s late, and its starting_deadline is {deadline:g} s."
    if times.timing.type is ScheduleType.DATETIME_EVENT and times.closes and now > times.closes:
        return f"Its window closed at {times.timing.until}."
    return None


def _overlap_reason(overlap: Overlap, unfinished: Sequence[str]) -> str | None:
    if unfinished and overlap is Overlap.SKIP:
        return f"Its run {unfinished[-1]} had not ended, and its overlap is skip."
    if len(unfinished) >= MOST_UNFINISHED and overlap is not Overlap.REPLACE:
        return f"{MOST_UNFINISHED} of its runs had not ended. Cancel some, or fire it less often."
    return None

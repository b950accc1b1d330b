"""When a step has waited too long, and for what."""

from datetime import datetime, timedelta
from enum import Enum, auto

from orchestrate.model.records import HumanWait, Step
from orchestrate.model.states import StepState

HEARTBEAT_SECONDS = 30
WORKER_HEARTBEAT_SECONDS = 5
"""Nothing can stop a worker's sandbox from outside: it learns of a cancel from a refused report."""
START_WITHIN = timedelta(minutes=5)
STALLED_AFTER = timedelta(minutes=5)
"""How long a handler may take to act, with all of its retries."""

_WAITING_TO_RUN = (StepState.QUEUED, StepState.AWAITING_RETRY, StepState.PAUSED)
_WARN_AT = 0.8
_SWEPT_WITHIN = timedelta(minutes=3)  # on AWS, two passes may be missed
_RUNNER_GRACE = timedelta(minutes=2)


class Overdue(Enum):
    NEVER_STARTED = auto()
    SILENT = auto()
    NEARLY_HUNG = auto()
    HUNG = auto()
    EXPIRED = auto()
    UNDECIDED = auto()  # nobody has approved or rejected it in time
    STALLED = auto()  # the execution that should move it on has not


def attempt_deadlines(now: datetime, timeout: float, *, after_run: bool) -> dict[str, datetime]:
    """The runner keeps to the timeout itself. The deadline is for one that does not."""
    limit = timedelta(seconds=timeout)
    return {
        "warn_at": now + limit * _WARN_AT,
        "deadline": now + limit * (2 if after_run else 1) + _RUNNER_GRACE,
    }


def claim_deadline(step: Step, now: datetime) -> datetime:
    """A worker has no machine to wait for, so its silence counts from the claim."""
    return now + min(timedelta(seconds=step.stale_after), START_WITHIN)


def overdue(step: Step, now: datetime) -> Overdue | None:
    """For a step that the flow still counts as busy."""
    if step.hold:
        return _of_a_wait(step, step.hold, now)
    if step.children and (step.state.final or step.state is StepState.VERIFYING):
        return None
    if step.expires_at and now > step.expires_at and step.state in _WAITING_TO_RUN:
        return Overdue.EXPIRED
    # An execution stores its token only once the step has its place in a queue.
    in_line = step.state is StepState.QUEUED and step.waiters
    if (in_line or step.state is StepState.PAUSED) and step.retry_at is None:
        return None  # its pool, or its run, is what the sweep looks at
    if step.traits.has_attempts and step.state is StepState.RUNNING:
        return _of_an_attempt(step, now)
    if step.state is StepState.ASSIGNED:
        return Overdue.NEVER_STARTED if step.deadline and now > step.deadline else None
    if step.state is StepState.RUNNING and not step.joined:
        return None  # a group, which its children keep alive
    since = max(step.updated_at, step.retry_at or step.updated_at)
    return Overdue.STALLED if now > since + STALLED_AFTER else None


def _of_a_wait(step: Step, hold: HumanWait, now: datetime) -> Overdue | None:
    if hold.expires_at and now > hold.expires_at:
        return Overdue.UNDECIDED
    return Overdue.SILENT if hold.call and _silent(step, now) else None


def _silent(step: Step, now: datetime) -> bool:
    return bool(step.heard_at and now > step.heard_at + timedelta(seconds=step.stale_after))


def _of_an_attempt(step: Step, now: datetime) -> Overdue | None:
    if _silent(step, now):
        return Overdue.SILENT
    if step.warn_at and now > step.warn_at:
        return Overdue.NEARLY_HUNG
    return Overdue.HUNG if step.deadline and now > step.deadline else None


def swept_lately(last: datetime, now: datetime) -> bool:
    return now <= last + _SWEPT_WITHIN

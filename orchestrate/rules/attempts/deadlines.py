"""A step's deadlines, and whether it has missed one. The sweep acts on the answer."""

from datetime import UTC, datetime, timedelta
from enum import Enum, auto

from orchestrate.model.definitions import Task
from orchestrate.model.records import HumanWait, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.rules.attempts.retry import stop_grace_of

HEARTBEAT_SECONDS = 30
WORKER_HEARTBEAT_SECONDS = 5
"""Short, since a worker's sandbox learns of a cancel only when one of its reports is refused."""
START_WITHIN = timedelta(minutes=5)
STALLED_AFTER = timedelta(minutes=5)
"""How long a handler may take to act, with all of its retries."""
NEVER = datetime(9999, 1, 1, tzinfo=UTC)

_WAITING_TO_RUN = (StepState.QUEUED, StepState.AWAITING_RETRY, StepState.PAUSED)
_WARN_AT = 0.8
_SWEPT_WITHIN = timedelta(minutes=3)  # on AWS, two passes may be missed
_RUNNER_GRACE = timedelta(minutes=2)


class Overdue(Enum):
    """The ways in which a step can be late."""

    NEVER_STARTED = auto()  # its container has not started in time
    SILENT = auto()  # its runner has stopped reporting
    NEARLY_HUNG = auto()  # its attempt has used 80% of the timeout
    HUNG = auto()  # its attempt has outlived the timeout and the grace period
    EXPIRED = auto()  # the task's `deadline` passed while it waited to run
    UNDECIDED = auto()  # nobody has approved or rejected it in time
    STALLED = auto()  # the execution that should move it on has not done so


def expiry(deadline: float | datetime | None, now: datetime) -> datetime | None:
    """Return when a task's `deadline` runs out, for a step that begins, or begins again, now."""
    return now + timedelta(seconds=deadline) if isinstance(deadline, float) else deadline


def attempt_deadlines(
    now: datetime, timeout: float, *, after_run: bool, grace: float = 0
) -> dict[str, datetime]:
    """Return the step fields `warn_at` and `deadline` for an attempt that starts now.

    The runner enforces the timeout itself. The deadline catches a runner that fails to.
    """
    limit = timedelta(seconds=timeout)
    return {
        "warn_at": now + limit * _WARN_AT,
        "deadline": now
        + (limit + timedelta(seconds=grace)) * (2 if after_run else 1)
        + _RUNNER_GRACE,
    }


def stopped_by(now: datetime, task: Task) -> datetime:
    """Return when a command that is told to stop now has surely gone.

    Its runner may hear of the stop only with its next heartbeat.
    """
    return now + timedelta(seconds=HEARTBEAT_SECONDS + stop_grace_of(task))


def claim_deadline(step: Step, now: datetime) -> datetime:
    """Return the time by which a worker must start a step that it has just claimed.

    A worker has no machine to wait for, so its silence counts from the claim.
    """
    return now + min(timedelta(seconds=step.stale_after), START_WITHIN)


def overdue(step: Step, now: datetime) -> Overdue | None:
    """Return how a step is late, or None. Call it only for a step that the flow counts as busy."""
    if step.hold:
        return _overdue_human_wait(step, step.hold, now)
    if _waits_for_other_steps(step):
        return None
    if step.expires_at and now > step.expires_at and step.state in _WAITING_TO_RUN:
        return Overdue.EXPIRED
    # An execution stores its token only once the step has its place in a queue.
    in_queue = step.state is StepState.QUEUED and step.waiters
    if (in_queue or step.state is StepState.PAUSED) and step.retry_at is None:
        return None  # the sweep checks its pool or its run instead
    if step.traits.has_attempts and step.state is StepState.RUNNING:
        return _overdue_attempt(step, now)
    if step.state is StepState.ASSIGNED:
        return Overdue.NEVER_STARTED if step.deadline and now > step.deadline else None
    if step.state is StepState.RUNNING and not step.joined:
        return None  # a group that waits for its children, which have their own deadlines
    since = max(step.updated_at, step.retry_at or step.updated_at)
    return Overdue.STALLED if now > since + STALLED_AFTER else None


def _waits_for_other_steps(step: Step) -> bool:
    """Return whether the step waits for its sub-agents, its verifier or a repository step."""
    has_ended_its_part = step.state.final or step.state is StepState.VERIFYING
    return bool(step.awaits or (step.children and has_ended_its_part))


def _overdue_human_wait(step: Step, wait: HumanWait, now: datetime) -> Overdue | None:
    if wait.expires_at and now > wait.expires_at:
        return Overdue.UNDECIDED
    return Overdue.SILENT if wait.call and _is_silent(step, now) else None


def _is_silent(step: Step, now: datetime) -> bool:
    return bool(step.heard_at and now > step.heard_at + timedelta(seconds=step.stale_after))


def _overdue_attempt(step: Step, now: datetime) -> Overdue | None:
    if _is_silent(step, now):
        return Overdue.SILENT
    if step.warn_at and now > step.warn_at:
        return Overdue.NEARLY_HUNG
    return Overdue.HUNG if step.deadline and now > step.deadline else None


def step_idle_until(step: Step, run_state: RunState, *, in_queues: bool) -> datetime | None:
    """Return until when a busy step moves only if somebody writes to it, or None if it has work.

    With `in_queues`, a wait for a slot, a worker or the time of a retry counts as idle too.
    """
    if step.traits.has_attempts and step.in_flight:
        return None
    if step.hold:
        return step.hold.expires_at or NEVER
    if _waits_for_other_steps(step):
        return NEVER
    if step.traits.has_children and step.state is StepState.RUNNING:
        return None if step.joined else NEVER
    expires_at = step.expires_at or NEVER
    if step.state is StepState.PAUSED:
        return expires_at if run_state in (RunState.PAUSED, RunState.BUDGET_EXCEEDED) else None
    if in_queues and step.state is StepState.AWAITING_RETRY and step.retry_at:
        return min(step.retry_at, expires_at)
    in_queue = step.state is StepState.QUEUED and step.waiters and step.retry_at is None
    return expires_at if in_queues and in_queue else None


def last_outage(
    step: Step, disk_full_at: datetime | None, serving_since: datetime | None
) -> datetime | None:
    """Return when the step's runner was last unable to report: a full disk, or no server."""
    restarted = serving_since and step.heard_at and step.heard_at < serving_since
    return max(filter(None, (disk_full_at, serving_since if restarted else None)), default=None)


def is_catching_up(outage_at: datetime | None, now: datetime) -> bool:
    """Return whether runners have yet to be given the time to report after an outage."""
    return bool(outage_at and now < outage_at + timedelta(seconds=2 * HEARTBEAT_SECONDS))


def swept_lately(last: datetime, now: datetime) -> bool:
    """Return whether the last sweep is recent enough to show that sweeps are running."""
    return now <= last + _SWEPT_WITHIN

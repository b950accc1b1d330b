"""Decide whether a run needs no execution for now: it moves only after a write, or at a time."""

from datetime import datetime

from orchestrate.engine.core.active_steps import active_steps_of, has_begun
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.flow.run_dependencies import Readiness, readiness_of
from orchestrate.engine.queries.blocked import has_pending_retry
from orchestrate.model.records import Run
from orchestrate.model.states import RunState
from orchestrate.rules.attempts.deadlines import NEVER, step_idle_until


def idle_until(run: RunContext, *, in_queues: bool) -> datetime | None:
    """Return until when the run only waits, which may be `NEVER`, or None if it has work to do.

    It waits for a person or for other runs. With `in_queues`, it may also wait for a slot, a worker
    or the time of a retry.
    """
    until = _next_deadline(run, run.store.run(), in_queues=in_queues)
    return until if until and until > run.services.clock() else None


def _next_deadline(run: RunContext, record: Run, *, in_queues: bool) -> datetime | None:
    if not record.state.moving:
        return None
    if record.hold:
        return record.hold.expires_at or NEVER
    if not has_begun(run):
        blocked = record.after and readiness_of(run, record) is Readiness.WAIT
        return NEVER if blocked or record.state is RunState.PAUSED else None
    active = active_steps_of(run)
    if active.owed or not active.steps or has_pending_retry(run, record):
        return None
    times = [step_idle_until(step, record.state, in_queues=in_queues) for step in active.steps]
    return min(filter(None, times)) if all(times) else None

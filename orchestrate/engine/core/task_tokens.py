"""Store the task tokens of executions that wait on a step, and answer them when it changes."""

from orchestrate.engine.core.machine_messages import Json
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import Step
from orchestrate.store.change import Change

# A step has several waiters only after a repeated call. A dropped one times out and asks again.
_MAX_WAITERS = 4


def answer_for(step: Step) -> Json | None:
    """Return the answer for an execution that waits on the step, or None if there is none yet."""
    if step.over or step.joined:
        return {"step": step.id}
    if step.retry_at:
        return {"Error": "BackOff", "Cause": f"{step.retry_at:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"}
    return None


def add_waiter(change: Change[Step], token: str) -> None:
    """Store a task token on the step, unless the step has an answer already.

    The check and the write use one version of the step, so no wake-up is lost between them.
    """
    step = change.record
    if answer_for(step) is None and token not in step.waiters:
        change.set(waiters=(*step.waiters, token)[-_MAX_WAITERS:])


def wait_on(run: RunContext, step_id: str, token: str) -> None:
    """Make an execution wait on the step, or wake it at once if the step has an answer."""
    step = run.change_step(step_id, lambda change: add_waiter(change, token))
    if answer := answer_for(step):
        run.services.executions.wake(token, answer)


def wake_waiters(run: RunContext, step: Step) -> None:
    """Wake the executions that wait on the step, if it has an answer for them."""
    if answer := answer_for(step):
        for token in step.waiters:
            run.services.executions.wake(token, answer)

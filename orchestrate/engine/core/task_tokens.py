"""Executions wait on a step with a task token, and whoever changes the step wakes them."""

from orchestrate.engine.core.machine_messages import Json
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import Step
from orchestrate.store.change import Change

# More than one only when a call was repeated. One that drops out times out, and asks again.
_MOST_WAITERS = 4


def next_for(step: Step) -> Json | None:
    """The answer to the step's execution, unless it is to wait on."""
    if step.over or step.joined:
        return {"step": step.id}
    if step.retry_at:
        return {"Error": "BackOff", "Cause": f"{step.retry_at:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"}
    return None


def add_waiter(change: Change[Step], token: str) -> None:
    """The token is stored on the version that was checked, so no wake-up falls in between."""
    step = change.record
    if next_for(step) is None and token not in step.waiters:
        change.set(waiters=(*step.waiters, token)[-_MOST_WAITERS:])


def wait_on(run: RunContext, step_id: str, token: str) -> None:
    step = run.change_step(step_id, lambda change: add_waiter(change, token))
    if answer := next_for(step):
        run.services.executions.wake(token, answer)


def wake_waiters(run: RunContext, step: Step) -> None:
    if answer := next_for(step):
        for token in step.waiters:
            run.services.executions.wake(token, answer)

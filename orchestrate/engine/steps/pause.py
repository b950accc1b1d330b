"""Pause and resume steps. A paused run lets its attempts finish, and launches no more."""

from collections.abc import Iterable

from orchestrate.engine.core.run_context import COORDINATOR, RunContext
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.model.records import Run, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.store.change import Change


def is_paused(record: Run, step: Step) -> bool:
    """Return whether the run's state keeps this step from being launched."""
    if record.state is RunState.PAUSED:
        return not (step.sub and step.sub.role == "helper")  # a running parent may wait for it
    return record.state is RunState.BUDGET_EXCEEDED


def pause_step(change: Change[Step]) -> None:
    """Pause the step. An attempt that is under way is not counted."""
    step = change.record
    # Resuming counts an attempt, so take back the one that was already counted.
    counted = step.in_flight or step.state is StepState.CONTINUING
    change.to(StepState.PAUSED, attempts=step.attempts - counted)


def unpause(run: RunContext, steps: Iterable[Step], actor: str = COORDINATOR) -> None:
    """Queue the paused ones among `steps` again, and wake their executions."""

    def queue(change: Change[Step]) -> None:
        if change.record.state is StepState.PAUSED:
            change.to(StepState.QUEUED, ticket=None, retry_at=change.now)

    for step in steps:
        if step.state is StepState.PAUSED:
            wake_waiters(run, run.change_step(step.id, queue, actor))

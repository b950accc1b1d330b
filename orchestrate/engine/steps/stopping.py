"""Track a command that was told to stop and may still be tidying up, within its `stop_grace`."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import Step, Stopping
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.deadlines import stopped_by
from orchestrate.store.change import Change


def mark_stopping(run: RunContext, change: Change[Step]) -> None:
    """If the change ends an attempt whose command runs, note how long that may go on."""
    before, step = change.before, change.record
    was_running = before.in_flight and before.state is not StepState.ASSIGNED
    if was_running and not step.in_flight and step.traits.has_attempts and not run.is_outside:
        stopping = Stopping(
            attempt=before.attempts,
            until=stopped_by(change.now, run.task(step)),
            keeps_slots=step.state.final and not before.lent,
        )
        change.set(stopping=stopping)


def mark_stopped(change: Change[Step]) -> None:
    """Note that the command has gone. The caller then frees the slots that it kept."""
    if change.record.stopping:
        change.set(stopping=None)


def stop_container(run: RunContext, step: Step) -> Step:
    """Tell the step's container to stop, and return the step as it then is."""
    gone = step.container_id and not run.services.containers.stop(step.container_id)
    if gone and step.keeps_slots and not step.demand:  # a worker says itself when it has stopped
        return run.change_step(step.id, mark_stopped)
    return step

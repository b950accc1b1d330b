"""Cancel a run, with its steps and their containers."""

from orchestrate.engine.core.executions import release_dependents
from orchestrate.engine.core.run_context import COORDINATOR, RunContext
from orchestrate.engine.steps.after_change import cancel_step
from orchestrate.model.records import Run, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.store.change import Change


def cancel_run(
    run: RunContext,
    actor: str = COORDINATOR,
    *,
    error: str | None = None,
    reason: str | None = None,
) -> Run:
    """Cancel the run, or fail it if there is an `error`. A run that has ended stays as it is."""

    def begin(change: Change[Run]) -> None:
        if change.record.state.moving:
            change.to(RunState.CANCELLING, {"reason": reason} if reason else None, error=error)

    def end(change: Change[Run]) -> None:
        if change.record.state is RunState.CANCELLING:
            cause = change.record.error
            if cause:
                change.to(RunState.FAILED, {"error": cause})
            else:
                change.to(RunState.CANCELLED)

    if (record := run.change_run(begin, actor)).state.final:
        return record
    for step in list(run.store.all_steps()):
        if not step.state.final or step.state is StepState.CANCELLED:
            cancel_step(run, step.id, actor)
    record = run.change_run(end, actor)
    release_dependents(run)
    return record


def cancel_if_run_is_over(run: RunContext, change: Change[Step]) -> bool:
    """Cancel a step that is about to start if its run is ending, and return whether it did.

    The step may have been created after `cancel_run` stopped the others.
    """
    if over := not run.store.run().state.moving:
        change.to(StepState.CANCELLED)
    return over

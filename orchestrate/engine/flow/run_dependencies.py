"""Decide whether a pending run may begin, given the other runs that it waits for."""

from enum import Enum, auto

from orchestrate.engine.core.active_steps import has_begun
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.model.records import Run, RunRef
from orchestrate.model.states import RunState
from orchestrate.store.change import Change


class Readiness(Enum):
    BEGIN = auto()
    WAIT = auto()
    NEVER = auto()


def readiness_of(run: RunContext, record: Run) -> Readiness:
    """Return whether the run can begin, must wait, or never can because a dependency failed."""
    refs = [RunRef(record.workspace, earlier) for earlier in record.after]
    states = {load_run(run.services, ref).store.run().state for ref in refs}
    if not record.after_any and states & {RunState.FAILED, RunState.CANCELLED}:
        return Readiness.NEVER
    return Readiness.BEGIN if all(state.final for state in states) else Readiness.WAIT


def may_begin(run: RunContext, record: Run) -> bool:
    """Return whether the flow may begin, and if so move a pending run to running.

    A run that can never begin is cancelled.
    """

    def begin(change: Change[Run]) -> None:
        if change.record.state is RunState.PENDING:
            change.to(RunState.RUNNING)

    readiness = (
        readiness_of(run, record) if record.after and not has_begun(run) else Readiness.BEGIN
    )
    if readiness is Readiness.NEVER:
        cancel_run(run, reason="A run that it depends on did not complete.")
    if readiness is Readiness.BEGIN and record.state is RunState.PENDING:
        run.change_run(begin)
    return readiness is Readiness.BEGIN

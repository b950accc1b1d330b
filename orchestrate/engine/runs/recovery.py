"""Start a run's executions afresh. They replay its receipts, and pick up where it stands."""

import json
from datetime import timedelta

from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.executions import start_first_chain, start_lone_task
from orchestrate.engine.core.machine_messages import Json
from orchestrate.engine.core.run_context import COORDINATOR, RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.engine.steps.outcomes import requeue
from orchestrate.model.records import Run, RunRef, Step
from orchestrate.model.states import RunState
from orchestrate.store.change import Change

_MOST_BREAKDOWNS = 3
_FORGOTTEN_AFTER = timedelta(minutes=30)
# Errors that say nothing about the run itself. It is recovered for as long as they last.
_PASSING = ("Unavailable", "Aborted", "Lambda.", "StepFunctions.", "Sandbox.")


def recover(
    run: RunContext,
    reason: str,
    *,
    generation: int | None = None,
    breakdown: bool = False,
    actor: str = COORDINATOR,
) -> None:
    """With a `generation`, only if that is still the run's: many may notice one fault."""

    def renew(change: Change[Run]) -> None:
        record = change.record
        if record.state.moving and generation in (None, record.generation):
            lately = record.breakdowns if change.now - record.updated_at < _FORGOTTEN_AFTER else 0
            change.set(generation=record.generation + 1, breakdowns=lately + breakdown)
            change.note("recovered", {"reason": reason})

    record = run.change_run(renew, actor)
    if record.breakdowns > _MOST_BREAKDOWNS:
        cancel_run(run, error=f"Orchestrate could not carry on. {reason}")
    elif record.state.moving:
        restart(run, record)


def restart(run: RunContext, record: Run) -> None:
    """Start the executions of the record's generation."""
    start_first_chain(run.services, record)
    for step in active_steps_of(run).steps:
        if step.sub:
            start_lone_task(run, step.id, record.generation)


def execution_ended(services: Services, given: Json, error: str, cause: str) -> None:
    """An execution failed with its retries spent, timed out, or was stopped by someone."""
    try:
        detail = str(json.loads(cause)["errorMessage"])
    except (ValueError, KeyError, TypeError):
        detail = cause
    recover(
        load_run(services, RunRef(**given["run"])),
        f"An execution ended with {error}: {detail[:1000]}".rstrip(": "),
        generation=given.get("visit", given)["generation"],
        breakdown=not error.startswith(_PASSING),
    )


def take_over(run: RunContext) -> None:
    """The process that executed the run is gone, and its containers with it."""

    def interrupt(change: Change[Step]) -> None:
        if change.record.in_flight and not (run.is_outside or change.record.demand):
            requeue(change, "The process that ran it has ended.", change.now)

    if run.store.run().state is RunState.CANCELLING:
        cancel_run(run)
    for step in active_steps_of(run).steps:
        if step.traits.has_attempts:
            after_change(run, run.change_step(step.id, interrupt))
    recover(run, "The process that executed it has ended.")

"""Recover a run by starting new executions, which replay its receipts up to where it stands."""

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

_MAX_BREAKDOWNS = 3
_BREAKDOWN_WINDOW = timedelta(minutes=30)
# Errors that say nothing about the run itself. It is recovered for as long as they last.
_TRANSIENT_ERRORS = ("Unavailable", "DiskFull", "Aborted", "Lambda.", "StepFunctions.", "Sandbox.")


def recover(
    run: RunContext,
    reason: str,
    *,
    generation: int | None = None,
    breakdown: bool = False,
    actor: str = COORDINATOR,
) -> None:
    """Restart the run in a new generation, or fail it after too many breakdowns in a short time.

    With `generation`, the generation is raised only if that is still the run's, because several
    callers may notice one fault. `breakdown` counts this fault towards the limit.
    """

    def next_generation(change: Change[Run]) -> None:
        record = change.record
        if record.state.moving and generation in (None, record.generation):
            recent = record.breakdowns if change.now - record.updated_at < _BREAKDOWN_WINDOW else 0
            change.set(generation=record.generation + 1, breakdowns=recent + breakdown)
            change.note("recovered", {"reason": reason})

    record = run.change_run(next_generation, actor)
    if record.breakdowns > _MAX_BREAKDOWNS:
        cancel_run(run, error=f"Orchestrate could not carry on. {reason}")
    elif record.state.moving:
        restart(run, record)


def restart(run: RunContext, record: Run) -> None:
    """Start the executions of the record's generation."""
    start_first_chain(run.services, record)
    for step in active_steps_of(run).steps:
        if step.sub:
            start_lone_task(run, step.id, record.generation, step.edition)


def execution_ended(services: Services, given: Json, error: str, cause: str) -> None:
    """Recover the run of an execution that ran out of retries, timed out, or was stopped."""
    try:
        detail = str(json.loads(cause)["errorMessage"])
    except (ValueError, KeyError, TypeError):
        detail = cause
    recover(
        load_run(services, RunRef(**given["run"])),
        f"An execution ended with {error}: {detail[:1000]}".rstrip(": "),
        generation=given.get("visit", given)["generation"],
        breakdown=not error.startswith(_TRANSIENT_ERRORS),
    )


def unpark(run: RunContext) -> None:
    """Restart a run whose executions were dropped while it only waited. That is no event."""

    def next_generation(change: Change[Run]) -> None:
        if change.record.state.moving:
            change.set(generation=change.record.generation + 1)

    if (record := run.change_run(next_generation)).state.moving:
        restart(run, record)


def take_over(run: RunContext) -> None:
    """Recover a run whose process has died, and requeue the attempts that died with it."""

    def interrupt(change: Change[Step]) -> None:
        if change.record.in_flight and not (run.is_outside or change.record.demand):
            requeue(change, "The process that ran it has ended.", change.now)

    if run.store.run().state is RunState.CANCELLING:
        cancel_run(run)
    for step in active_steps_of(run).steps:
        if step.traits.has_attempts:
            after_change(run, run.change_step(step.id, interrupt))
    recover(run, "The process that executed it has ended.")

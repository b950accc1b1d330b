"""Enforce deadlines and clean up. A sweep is safe beside another sweep and beside the runs."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress

from orchestrate.engine.attempts.quota_queue import probe_quota
from orchestrate.engine.capacity.container_reuse import current_lease
from orchestrate.engine.capacity.slots import ProcessLost, never_lost, sweep_pools
from orchestrate.engine.control.approvals import time_out, time_out_acceptance
from orchestrate.engine.core.active_steps import active_steps_of, has_begun
from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.flow.run_dependencies import Readiness, readiness_of
from orchestrate.engine.runs.recovery import recover
from orchestrate.engine.steps.after_change import interrupt_step
from orchestrate.engine.steps.budgets import pause_if_over_budget
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.engine.steps.outcomes import end_attempt, fail, offer_again, requeue
from orchestrate.engine.steps.pause import unpause
from orchestrate.errors import NotFound, Unavailable
from orchestrate.model.agent_tasks import LogEntry, LogLevel
from orchestrate.model.records import Event, RunRef, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.ports import Lease
from orchestrate.rules.attempts.deadlines import (
    STALLED_AFTER,
    Overdue,
    is_catching_up,
    last_outage,
    overdue,
)
from orchestrate.rules.attempts.escalation import crash, deadline_failure
from orchestrate.rules.reporting.statuses import level_of, message_of
from orchestrate.rules.reporting.step_counts import StepCounts
from orchestrate.store.change import Change
from orchestrate.store.sweeps import add_to_log

SWEEP = "sweep"

_CRASHES = {
    Overdue.NEVER_STARTED: crash(
        "The container did not start within 5 minutes.",
        "Check that its image is not too large to pull, and that it can reach the API.",
    ),
    Overdue.SILENT: crash("The container has stopped sending heartbeats."),
    Overdue.HUNG: crash(
        "The attempt ran past its timeout, and was stopped from outside.", hung=True
    ),
}
_SILENT_OUTSIDE = crash("The agent has stopped sending heartbeats.")

logger = logging.getLogger(__name__)


def sweep(
    services: Services,
    runs: Iterable[RunRef],
    vacated: ProcessLost = never_lost,
    step_counts: StepCounts | None = None,
) -> int:
    """Check the runs, free unused slots, probe the quota and stop containers with no lease.

    Return how many runs could not be checked. An error in one does not stop the rest. `step_counts`
    counts the steps as they were found.
    """
    containers = services.containers.running()
    failures = check_runs(services, runs, containers, step_counts)
    sweep_pools(services, vacated)
    probe_quota(services)
    for container_id, lease in containers.items():
        with logging_failure("Could not check the container %s", container_id):
            if not _is_container_needed(services, lease):
                services.containers.stop(container_id)
    return failures


def check_runs(
    services: Services,
    runs: Iterable[RunRef],
    containers: Mapping[str, Lease] | None,
    step_counts: StepCounts | None = None,
) -> int:
    """Enforce the runs' deadlines, and return how many runs could not be checked.

    Without `containers`, a container that is slow to start on this machine is left to its process.
    """
    failures = 0
    for ref in runs:
        run = load_run(services, ref)
        try:
            _sweep_run(run, containers, step_counts)
        except Exception as error:
            failures += 1
            logger.warning(
                "Could not check the run %s: %s",
                ref.id,
                error,
                extra={"run": ref.id},
                exc_info=True,
            )
            _log(run, LogLevel.CRITICAL, "check_failed", f"Could not check the run: {error}")
    return failures


def _log(run: RunContext, level: LogLevel, event: str, message: str, **details: object) -> None:
    entry = LogEntry(
        task_id=run.ref.id,
        level=level,
        event=event,
        message=message[:2000],
        details=details,
        created_at=run.services.clock(),
    )
    ids = {"workspace": run.ref.workspace, "run": run.ref.id, "step": details.get("step")}
    logger.info(event, extra=ids)
    with suppress(Unavailable):  # this log is optional: the run's events are the record
        add_to_log(run.services.table, run.ref.workspace, entry)


def _sweep_run(
    run: RunContext, containers: Mapping[str, Lease] | None, step_counts: StepCounts | None
) -> None:
    """Enforce the deadlines of one run and its steps, and recover the run if it has stalled."""
    record, now = run.store.run(), run.services.clock()
    if record.state is RunState.CANCELLING:
        cancel_run(run, SWEEP)
        return
    if record.after and not has_begun(run) and readiness_of(run, record) is Readiness.WAIT:
        return
    pause_if_over_budget(run)
    if record.hold:
        time_out_acceptance(run)
        return
    active = active_steps_of(run)
    if step_counts:
        step_counts.count_in(active.steps, now)
    if record.state in (RunState.RUNNING, RunState.PLANNING):
        unpause(run, active.steps)
    # A wide fan-out takes a while to release. It has stalled only if nothing else moves either.
    quiet = now > active.moved_at + STALLED_AFTER
    stalled = active.owed and quiet
    for step in active.steps:
        late = overdue(step, now)
        if late is Overdue.STALLED:
            # A retry may be about to reopen a step that ended long ago, in an earlier round.
            is_old = step.state.final and step.round < len(record.redos)
            stalled |= quiet or not (step.state is StepState.PENDING or is_old)
        elif late is Overdue.NEVER_STARTED and run.services.launches_queue:
            if containers is not None and step.container_id not in containers:
                _enforce_deadline(run, step.id)
        elif late:
            _enforce_deadline(run, step.id)
    if stalled and now > record.updated_at + STALLED_AFTER:
        recover(run, "It had stalled.", generation=record.generation, actor=SWEEP)
        _log(run, LogLevel.WARN, "run_recovered", "It had stalled, and was started afresh.")


def _enforce_deadline(run: RunContext, step_id: str) -> None:
    """Act on the deadline that the step has passed, if it is still overdue, and log it."""

    def enforce(change: Change[Step]) -> list[Event]:
        late = overdue(change.record, change.now)
        outage = last_outage(change.record, run.services.disk_full_at(), run.services.serving_since)
        heard_at = change.record.heard_at
        if late in _CRASHES and is_catching_up(outage, change.now):
            pass
        elif late is Overdue.SILENT and outage and heard_at and heard_at < outage:
            requeue(
                change, "It fell silent while the server was down or its disk full.", change.now
            )
        elif late is Overdue.NEARLY_HUNG:
            change.set(warn_at=None).note("overdue", {"reason": "It is near its timeout."})
        elif late is Overdue.UNDECIDED:
            time_out(run, change)
        elif late is Overdue.EXPIRED:
            fail(change, deadline_failure())
        elif late is Overdue.NEVER_STARTED and change.record.demand:
            offer_again(change, "The worker that claimed it never began.")
        elif late in _CRASHES:
            silent = late is Overdue.SILENT and run.is_outside
            end_attempt(run, change, _SILENT_OUTSIDE if silent else _CRASHES[late], {})
        return change.events

    step, events = interrupt_step(run, step_id, enforce, SWEEP)
    for event in events:
        _log(run, level_of(event), event.type, message_of(event), step=step.id, agent=step.agent)


def _is_container_needed(services: Services, lease: Lease) -> bool:
    """Return whether the container launched for this lease is in use, or is waiting for reuse."""
    with suppress(NotFound):
        run = load_run(services, RunRef(lease.workspace, lease.run))
        holder = current_lease(run, lease)
        if holder is None:
            return True
        step = run.store.step(holder[0])
        if step.epoch == holder[1] and step.in_flight:
            return True
        return current_lease(run, lease) != holder  # it went on to another step meanwhile
    return False

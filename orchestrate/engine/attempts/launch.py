"""Start the container of an assigned step. Waiting for the rate or capacity costs no attempt."""

from datetime import datetime

from orchestrate.engine.attempts.quota_queue import admit_next, enqueue, waits_in_quota_queue
from orchestrate.engine.core.leases import lease_for
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.outcomes import fail, requeue
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.ports import CannotLaunch, NoCapacity, QuotaReached
from orchestrate.rules.attempts.escalation import crash
from orchestrate.rules.attempts.retry import next_launch_at
from orchestrate.store.change import Change
from orchestrate.store.launches import book

_Obstacle = datetime | NoCapacity | CannotLaunch


def launch(run: RunContext, step: Step) -> Step:
    """Launch the step's container, or requeue or fail the step. Return the step as stored."""
    services, container = run.services, run.container(step)
    launched: str | _Obstacle
    try:
        later = _book_launch(services, step)
        launched = later or services.containers.launch(lease_for(run, step), container)
    except (NoCapacity, CannotLaunch) as refusal:
        launched = refusal

    def record(change: Change[Step]) -> None:
        current = change.record
        if current.epoch != step.epoch or current.container_id is not None:
            return
        if isinstance(launched, str):
            change.set(container_id=launched, refusals=0, booked=False, scout=False)
        elif current.state is StepState.ASSIGNED:
            _requeue_or_fail(run, change, launched)

    recorded = run.change_step(step.id, record)
    if isinstance(launched, str):
        if recorded.state is StepState.CANCELLED:
            services.containers.stop(launched)  # the cancel came before the id was stored
        for _ in range(2 if step.scout else 0):
            admit_next(services, spot=container.spot, scout=True)
    return recorded


def _book_launch(services: Services, step: Step) -> datetime | None:
    """Book a launch under the rate limit. Return its time, or None if it may go now."""
    if step.booked or not services.launch_rate:
        return None
    turn = book(services.table, services.launch_rate, services.clock(), step.index, services.chance)
    return turn if turn > services.clock() else None


def _requeue_or_fail(run: RunContext, change: Change[Step], obstacle: _Obstacle) -> None:
    """Requeue a step that could not be launched, or fail it if it never can be."""
    refusals = change.set(booked=isinstance(obstacle, datetime)).record.refusals
    if isinstance(obstacle, datetime):
        requeue(change, "It waits for its turn under the limit on launches a second.", obstacle)
    elif isinstance(obstacle, CannotLaunch):
        fail(change, crash(str(obstacle), final=True))
    elif isinstance(obstacle, QuotaReached) and waits_in_quota_queue(run, change.record):
        enqueue(run, change, str(obstacle))
    else:
        retry_at = next_launch_at(refusals, change.now, run.services.chance())
        requeue(change.set(refusals=refusals + 1), str(obstacle), retry_at)

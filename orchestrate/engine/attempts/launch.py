"""Start the container of an assigned step. No wait for the rate or for room spends an attempt."""

from datetime import datetime

from orchestrate.engine.attempts.quota_queue import admit_next, enqueue, is_admitted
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
    services, container = run.services, run.container(step)
    launched: str | _Obstacle
    try:
        later = _later_turn(services, step)
        launched = later or services.containers.launch(lease_for(run, step), container)
    except (NoCapacity, CannotLaunch) as refusal:
        launched = refusal

    def record(change: Change[Step]) -> None:
        now = change.record
        if now.epoch != step.epoch or now.container_id is not None:
            return
        if isinstance(launched, str):
            change.set(container_id=launched, refusals=0, booked=False, scout=False)
        elif now.state is StepState.ASSIGNED:
            _put_off(run, change, launched)

    recorded = run.change_step(step.id, record)
    if isinstance(launched, str):
        if recorded.state is StepState.CANCELLED:
            services.containers.stop(launched)  # it was cancelled with no id to stop it by
        for _ in range(2 if step.scout else 0):
            admit_next(services, spot=container.spot, scout=True)
    return recorded


def _later_turn(services: Services, step: Step) -> datetime | None:
    if step.booked or not services.launch_rate:
        return None
    turn = book(services.table, services.launch_rate, services.clock(), step.index, services.chance)
    return turn if turn > services.clock() else None


def _put_off(run: RunContext, change: Change[Step], why: _Obstacle) -> None:
    refusals = change.set(booked=isinstance(why, datetime)).record.refusals
    if isinstance(why, datetime):
        requeue(change, "It waits for its turn under the limit on launches a second.", why)
    elif isinstance(why, CannotLaunch):
        fail(change, crash(str(why), final=True))
    elif isinstance(why, QuotaReached) and is_admitted(run, change.record):
        enqueue(run, change, str(why))
    else:
        retry_at = next_launch_at(refusals, change.now, run.services.chance())
        requeue(change.set(refusals=refusals + 1), str(why), retry_at)

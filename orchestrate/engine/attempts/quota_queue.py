"""Queue the steps that the container quota refused, and wake them as capacity comes free.

Neither the quota nor its other users are known. So each container that stops wakes one step, and
each sweep wakes one as a probe (a `scout`). A probe that launches wakes two more.
"""

from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.engine.steps.outcomes import requeue
from orchestrate.engine.steps.pause import is_paused
from orchestrate.errors import NotFound
from orchestrate.model.choices import Reuse
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.store import launches
from orchestrate.store.change import Change


def waits_in_quota_queue(run: RunContext, step: Step) -> bool:
    """Return whether a step that the quota refuses should wait in this queue.

    A step that may reuse a container retries on a timer instead, since it needs none to stop.
    """
    return bool(run.services.launch_rate) and run.container(step).reuse is not Reuse.RUN


def enqueue(run: RunContext, change: Change[Step], reason: str) -> None:
    """Put the step at the back of the queue, even if it was just woken.

    A step that can never fit then wastes only one wake-up in each round of the queue.
    """
    requeue(change.set(in_line=True), reason, None)
    spot = run.container(change.record).spot
    change.also.append(launches.enqueue_write(run.ref, change.record, change.now, spot=spot))


def admit_next(services: Services, *, spot: bool, scout: bool = False) -> None:
    """Wake the first step that still waits in the queue, and drop stale places before it."""
    for place in launches.places(services.table, spot=spot) if services.launch_rate else ():
        # A step that cannot be woken keeps its place, and does not hold up those behind it.
        with logging_failure("Could not wake the step %s", place.step):
            woken = _wake(load_run(services, place.run), place, scout)
            launches.remove_if_present(services.table, place)
            if woken:
                return


def probe_quota(services: Services) -> None:
    """Wake one step of each queue, to find out whether capacity has come free."""
    for spot in (False, True):
        admit_next(services, spot=spot, scout=True)


def _wake(run: RunContext, place: launches.Place, scout: bool) -> bool:
    """Wake a queued step, and return whether it will try to launch.

    It will not if it has moved on, was woken by another caller, or wakes only to be paused.
    """

    def make_due(change: Change[Step]) -> bool:
        step = change.record
        waits = step.in_line and step.state is StepState.QUEUED and step.retry_at is None
        if woken := waits and step.epoch == place.epoch:
            change.set(retry_at=change.now, scout=scout)
        return woken

    try:
        step, woken = run.decide_step(place.step, make_due)
    except NotFound:
        return False
    if woken:
        wake_waiters(run, step)
    return woken and not is_paused(run.store.run(), step)

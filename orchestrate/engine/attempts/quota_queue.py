"""Steps that the back end's quota has refused wait in a line, and are called as room comes free.

Nobody knows the quota, or who else uses it. So each container that stops calls one step, and each
sweep calls a scout. A scout that finds room calls two more.
"""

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


def is_admitted(run: RunContext, step: Step) -> bool:
    """One that may reuse a container keeps asking, since it needs none to stop."""
    return bool(run.services.launch_rate) and run.container(step).reuse is not Reuse.RUN


def enqueue(run: RunContext, change: Change[Step], reason: str) -> None:
    """At the back, also if it was called, so one that can never fit uses up one call a round."""
    requeue(change.set(in_line=True), reason, None)
    spot = run.container(change.record).spot
    change.also.append(launches.joining(run.ref, change.record, change.now, spot=spot))


def admit_next(services: Services, *, spot: bool, scout: bool = False) -> None:
    for place in launches.places(services.table, spot=spot) if services.launch_rate else ():
        called = _call(load_run(services, place.run), place, scout)
        launches.remove_if_present(services.table, place)
        if called:
            return


def probe_quota(services: Services) -> None:
    for spot in (False, True):
        admit_next(services, spot=spot, scout=True)


def _call(run: RunContext, place: launches.Place, scout: bool) -> bool:
    """False if the step has moved on, was called by someone else, or wakes only to be paused."""
    called = False

    def call(change: Change[Step]) -> None:
        nonlocal called
        step = change.record
        waits = step.in_line and step.state is StepState.QUEUED and step.retry_at is None
        if called := waits and step.epoch == place.epoch:
            change.set(retry_at=change.now, scout=scout)

    try:
        step = run.change_step(place.step, call)
    except NotFound:
        return False
    if called:
        wake_waiters(run, step)
    return called and not is_paused(run.store.run(), step)

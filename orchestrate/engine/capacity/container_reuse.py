"""`reuse: run`: a container whose attempt is over waits a little for the run's next step.

It is leased in the same transaction that assigns the step, so a lease never has two runners.
"""

import hashlib
from datetime import timedelta
from itertools import islice

from orchestrate.engine.core.leases import lease_for
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.choices import Reuse
from orchestrate.model.environments import Environment
from orchestrate.model.records import Step
from orchestrate.ports import Lease
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.environments import is_vacant
from orchestrate.wire.protocol import LeaseLost

# About a third of a cold start, which is what a wait in vain has cost.
VACANT_FOR = timedelta(seconds=20)
_SILENT_AFTER = 3 * VACANT_FOR


def lease_idle_container(run: RunContext, change: Change[Step]) -> None:
    """For a step that is being assigned. Without one, it is launched as any other."""
    step = change.record
    if (kind := _kind(run, step)) is None:
        return
    change.set(environment=f"{step.id}.{step.epoch}")
    store = run.store.environments
    for found in map(store.find, islice(store.vacant_ids(kind), 10)):
        if found and is_vacant(found) and change.now < found.vacant_since + VACANT_FOR:
            leased = {"holder": (step.id, step.epoch), "epoch": found.epoch + 1}
            change.also += store.writes(found, found.model_copy(update=leased))
            change.set(environment=found.id, container_id=found.container_id)
            change.note("reusing", {"container": found.container_id, "epoch": found.epoch + 1})
            return


def release_container(run: RunContext, change: Change[Step]) -> None:
    """For a step whose runner has just finished."""
    step, kind = change.record, _kind(run, change.record)
    if not (kind and step.environment and step.container_id):
        return
    before = run.store.environments.find(step.environment)
    fresh = Environment(
        id=step.environment, kind=kind, container_id=step.container_id, vacant_since=change.now
    )
    if before:
        fresh = before.model_copy(update={"holder": None, "vacant_since": change.now})
    change.also += run.store.environments.writes(before, fresh)
    change.set(container_id=None)  # or cancelling this step would stop the next one's container


def is_open(run: RunContext, launched_for: Lease) -> bool:
    found = run.store.environments.find(_id_of(launched_for))
    return bool(found and not found.retired)


@retry_on_conflict
def next_lease(run: RunContext, launched_for: Lease) -> Lease | None:
    """None while it is worth asking again. Raises `LeaseLost` once the container should end."""
    found = run.store.environments.find(_id_of(launched_for))
    if not found or found.retired:
        raise LeaseLost
    if found.holder:
        step = run.store.step(found.holder[0])
        if step.epoch == found.holder[1] and step.in_flight:
            return lease_for(run, step)
    elif run.services.clock() < found.vacant_since + VACANT_FOR and run.store.run().state.moving:
        return None
    run.store.environments.retire(found)
    raise LeaseLost


def current_lease(run: RunContext, launched_for: Lease) -> tuple[str, int] | None:
    """The step and epoch that a container works for. None while it waits for one, in good time."""
    found = run.store.environments.find(_id_of(launched_for))
    if found and is_vacant(found) and run.services.clock() < found.vacant_since + _SILENT_AFTER:
        return None
    return (found and found.holder) or (launched_for.step, launched_for.epoch)


@retry_on_conflict
def reclaim(run: RunContext, launched_for: Lease) -> tuple[str, int]:
    """Its container has ended, or is about to be stopped. Returns whom it worked for last."""
    found = run.store.environments.find(_id_of(launched_for))
    if found and not found.retired:
        run.store.environments.retire(found)
    return (found and found.holder) or (launched_for.step, launched_for.epoch)


def _kind(run: RunContext, step: Step) -> str | None:
    container = run.container(step)
    if container.reuse is not Reuse.RUN or not run.services.cold_starts or step.demand:
        return None
    launched_with = f"{container.model_dump_json()} {run.agent(step).model}"
    return hashlib.sha256(launched_with.encode()).hexdigest()[:16]


def _id_of(lease: Lease) -> str:
    return f"{lease.step}.{lease.epoch}"

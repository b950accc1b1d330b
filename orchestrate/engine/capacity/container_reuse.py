"""Reuse containers (`reuse: run`): after an attempt, one waits briefly for the run's next step.

It is leased in the same transaction that assigns the step, so a lease never has two runners.
"""

import hashlib
from datetime import timedelta
from itertools import islice

from orchestrate.engine.core.leases import lease_for
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.choices import Reuse
from orchestrate.model.records import Step
from orchestrate.ports import Lease
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.environments import Environment, is_vacant
from orchestrate.wire.protocol import LeaseLost

# A container that waits in vain costs about a third of a cold start.
VACANT_FOR = timedelta(seconds=20)
_SILENT_AFTER = 3 * VACANT_FOR


def lease_idle_container(run: RunContext, change: Change[Step]) -> None:
    """Give a step that is being assigned an idle container, if one fits.

    Otherwise the step is launched like any other.
    """
    step = change.record
    if (kind := _kind(run, step)) is None:
        return
    change.set(environment=f"{step.id}.{step.epoch}")
    store = run.store.environments
    for environment in map(store.find, islice(store.vacant_ids(kind), 10)):
        if (
            environment
            and is_vacant(environment)
            and change.now < environment.vacant_since + VACANT_FOR
        ):
            leased = {"holder": (step.id, step.epoch), "epoch": environment.epoch + 1}
            change.also += store.writes(environment, environment.model_copy(update=leased))
            change.set(environment=environment.id, container_id=environment.container_id)
            change.note(
                "reusing", {"container": environment.container_id, "epoch": environment.epoch + 1}
            )
            return


def release_container(run: RunContext, change: Change[Step]) -> None:
    """Mark the container as idle, for a step whose runner has just finished."""
    step, kind = change.record, _kind(run, change.record)
    if not (kind and step.environment and step.container_id):
        return
    before = run.store.environments.find(step.environment)
    after = Environment(
        id=step.environment, kind=kind, container_id=step.container_id, vacant_since=change.now
    )
    if before:
        after = before.model_copy(update={"holder": None, "vacant_since": change.now})
    change.also += run.store.environments.writes(before, after)
    change.set(container_id=None)  # or cancelling this step would stop the next one's container


def is_open(run: RunContext, launched_for: Lease) -> bool:
    """Return whether the container is kept for reuse and has not been retired."""
    environment = run.store.environments.find(_id_of(launched_for))
    return bool(environment and not environment.retired)


@retry_on_conflict
def next_lease(run: RunContext, launched_for: Lease) -> Lease | None:
    """Return the container's next lease, or None while it should ask again.

    Raise `LeaseLost` once the container should exit.
    """
    environment = run.store.environments.find(_id_of(launched_for))
    if not environment or environment.retired:
        raise LeaseLost
    if environment.holder:
        step = run.store.step(environment.holder[0])
        if step.epoch == environment.holder[1] and step.in_flight:
            return lease_for(run, step)
    elif (
        run.services.clock() < environment.vacant_since + VACANT_FOR
        and run.store.run().state.moving
    ):
        return None
    run.store.environments.retire(environment)
    raise LeaseLost


def current_lease(run: RunContext, launched_for: Lease) -> tuple[str, int] | None:
    """Return the step and epoch that a container works for.

    Return None for an idle container, unless it has been idle for too long.
    """
    environment = run.store.environments.find(_id_of(launched_for))
    if (
        environment
        and is_vacant(environment)
        and run.services.clock() < environment.vacant_since + _SILENT_AFTER
    ):
        return None
    return (environment and environment.holder) or (launched_for.step, launched_for.epoch)


@retry_on_conflict
def reclaim(run: RunContext, launched_for: Lease) -> tuple[str, int]:
    """Retire a container that has ended or is about to be stopped.

    Return the step and epoch that it last worked for.
    """
    environment = run.store.environments.find(_id_of(launched_for))
    if environment and not environment.retired:
        run.store.environments.retire(environment)
    return (environment and environment.holder) or (launched_for.step, launched_for.epoch)


def _kind(run: RunContext, step: Step) -> str | None:
    """Return a digest that steps share if they can share a container, or None for no reuse."""
    container = run.container(step)
    if container.reuse is not Reuse.RUN or not run.services.cold_starts or step.demand:
        return None
    launched_with = f"{container.model_dump_json()} {run.agent(step).model}"
    return hashlib.sha256(launched_with.encode()).hexdigest()[:16]


def _id_of(lease: Lease) -> str:
    return f"{lease.step}.{lease.epoch}"

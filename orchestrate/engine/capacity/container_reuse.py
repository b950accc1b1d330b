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
from orchestrate.model.records import Step, Stored
from orchestrate.ports import Delete, Lease, Put
from orchestrate.store import keys, rows
from orchestrate.store.change import Change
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
    vacancies = rows.scan(run.services.table, *keys.vacancy(run.ref, kind))
    for row in islice(vacancies, 10):
        found = _read(run, row.key.sort.rpartition("#")[2])
        if found and _is_vacant(found) and change.now < found.vacant_since + VACANT_FOR:
            leased = {"holder": (step.id, step.epoch), "epoch": found.epoch + 1}
            change.also += _writes(run, found, found.model_copy(update=leased))
            change.set(environment=found.id, container_id=found.container_id)
            change.note("reusing", {"container": found.container_id, "epoch": found.epoch + 1})
            return


def release_container(run: RunContext, change: Change[Step]) -> None:
    """For a step whose runner has just finished."""
    step, kind = change.record, _kind(run, change.record)
    if not (kind and step.environment and step.container_id):
        return
    before = _read(run, step.environment)
    fresh = Environment(
        id=step.environment, kind=kind, container_id=step.container_id, vacant_since=change.now
    )
    if before:
        fresh = before.model_copy(update={"holder": None, "vacant_since": change.now})
    change.also += _writes(run, before, fresh)
    change.set(container_id=None)  # or cancelling this step would stop the next one's container


def is_open(run: RunContext, launched_for: Lease) -> bool:
    found = _read(run, _id_of(launched_for))
    return bool(found and not found.retired)


@rows.retry_on_conflict
def next_lease(run: RunContext, launched_for: Lease) -> Lease | None:
    """None while it is worth asking again. Raises `LeaseLost` once the container should end."""
    found = _read(run, _id_of(launched_for))
    if not found or found.retired:
        raise LeaseLost
    if found.holder:
        step = run.store.step(found.holder[0])
        if step.epoch == found.holder[1] and step.in_flight:
            return lease_for(run, step)
    elif run.services.clock() < found.vacant_since + VACANT_FOR and run.store.run().state.moving:
        return None
    _retire(run, found)
    raise LeaseLost


def current_lease(run: RunContext, launched_for: Lease) -> tuple[str, int] | None:
    """The step and epoch that a container works for. None while it waits for one, in good time."""
    found = _read(run, _id_of(launched_for))
    if found and _is_vacant(found) and run.services.clock() < found.vacant_since + _SILENT_AFTER:
        return None
    return (found and found.holder) or (launched_for.step, launched_for.epoch)


@rows.retry_on_conflict
def reclaim(run: RunContext, launched_for: Lease) -> tuple[str, int]:
    """Its container has ended, or is about to be stopped. Returns whom it worked for last."""
    found = _read(run, _id_of(launched_for))
    if found and not found.retired:
        _retire(run, found)
    return (found and found.holder) or (launched_for.step, launched_for.epoch)


def _kind(run: RunContext, step: Step) -> str | None:
    container = run.container(step)
    if container.reuse is not Reuse.RUN or not run.services.cold_starts or step.demand:
        return None
    launched_with = f"{container.model_dump_json()} {run.agent(step).model}"
    return hashlib.sha256(launched_with.encode()).hexdigest()[:16]


def _retire(run: RunContext, found: Environment) -> None:
    run.services.table.transact(_writes(run, found, found.model_copy(update={"retired": True})))


def _writes(run: RunContext, before: Environment | None, after: Environment) -> list[Put | Delete]:
    vacancy = keys.vacancy(run.ref, after.kind, after.id)
    writes: list[Put | Delete] = [rows.put(keys.environment(run.ref, after.id), after)]
    if (was_vacant := bool(before and _is_vacant(before))) != _is_vacant(after):
        writes.append(Delete(vacancy, 1) if was_vacant else rows.put(vacancy, Stored()))
    return writes


def _is_vacant(environment: Environment) -> bool:
    return environment.holder is None and not environment.retired


def _read(run: RunContext, id_: str) -> Environment | None:
    return rows.get(run.services.table, Environment, keys.environment(run.ref, id_))


def _id_of(lease: Lease) -> str:
    return f"{lease.step}.{lease.epoch}"

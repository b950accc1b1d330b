"""Take and give back slots. Whoever frees one admits the next ticket, and wakes its step."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.errors import NotFound
from orchestrate.model.records import RunRef, Step
from orchestrate.model.states import StepState
from orchestrate.store.change import Change
from orchestrate.store.pools import PoolStore, busy_pools

Vacated = Callable[[RunRef], AbstractContextManager[bool]]
"""Says whether a run has lost the process that executed it, and its containers with it."""


def never_vacated(_run: RunRef) -> AbstractContextManager[bool]:
    return nullcontext(False)


def pool_of(run: RunContext, pool_id: str) -> PoolStore:
    return PoolStore(run.services.table, run.ref.workspace, pool_id)


def acquire(run: RunContext, step: Step) -> bool:
    """Always in the same order of pools, so that no two steps hold what the other lacks."""
    for pool_id, limit in step.pools:
        assert step.ticket
        if not pool_of(run, pool_id).enter(step.ticket.model_copy(update={"limit": limit})):
            admit(run.services, run.ref.workspace, pool_id)
            return False
    return True


def release(run: RunContext, step: Step) -> None:
    for pool_id, _ in step.pools if step.ticket else ():
        assert step.ticket
        pool_of(run, pool_id).leave(step.ticket.name, step.ticket)
        admit(run.services, run.ref.workspace, pool_id)


def admit(services: Services, workspace: str, pool_id: str) -> None:
    pool = PoolStore(services.table, workspace, pool_id)
    while ticket := pool.admit_next(services.clock()):
        if not _call_up(services, workspace, ticket.name):
            pool.leave(ticket.name)


def sweep_pools(services: Services, vacated: Vacated) -> None:
    """Take back slots whose steps no longer need them, and call again those that were admitted."""
    for found in busy_pools(services.table):
        pool = PoolStore(services.table, found.workspace, found.id)
        checked: set[str] = set()
        admit(services, found.workspace, found.id)
        while holders := set(pool.read().holders) - checked:
            checked |= holders
            for name in sorted(holders):
                with vacated(RunRef(found.workspace, name.partition("/")[0])) as gone:
                    if not _call_up(services, found.workspace, name, vacated=gone):
                        pool.leave(name)
            admit(services, found.workspace, found.id)


def _call_up(
    services: Services, workspace: str, ticket_name: str, *, vacated: bool = False
) -> bool:
    """Have a queued step try for its slots again. Says whether the ticket is still wanted."""
    run_id, step_id, _ = ticket_name.split("/")
    run = load_run(services, RunRef(workspace, run_id))

    def wanted(step: Step) -> bool:
        if vacated and not step.demand:  # a worker outlives the run's process
            return False
        return step.needs_slots and step.ticket is not None and step.ticket.name == ticket_name

    def call(change: Change[Step]) -> None:
        step = change.record
        waits = step.state is StepState.QUEUED and step.retry_at is None and not step.demand
        if wanted(step) and waits and not step.in_line:
            change.set(retry_at=change.now)

    try:
        step = run.change_step(step_id, call)
    except NotFound:
        return False
    if wanted(step):
        wake_waiters(run, step)
    return wanted(step)

"""Take and give back slots. Whoever frees one admits the next ticket, and wakes its step."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.errors import NotFound
from orchestrate.model.records import RunRef, Step
from orchestrate.model.states import StepState
from orchestrate.store.change import Change
from orchestrate.store.pools import PoolStore, busy_pools

ProcessLost = Callable[[RunRef], AbstractContextManager[bool]]
"""Tells whether a run has lost the process that executed it, and with it its containers."""


def never_lost(_run: RunRef) -> AbstractContextManager[bool]:
    return nullcontext(False)


def pool_of(run: RunContext, pool_id: str) -> PoolStore:
    return PoolStore(run.services.table, run.ref.workspace, pool_id)


def acquire(run: RunContext, step: Step) -> bool:
    """Take a slot in each of the step's pools, or queue at the first full one and return False.

    The pools are always taken in the same order, so that two steps cannot deadlock.
    """
    for pool_id, limit in step.pools:
        assert step.ticket
        if not pool_of(run, pool_id).enter(step.ticket.model_copy(update={"limit": limit})):
            admit(run.services, run.ref.workspace, pool_id)
            return False
    return True


def release(run: RunContext, step: Step) -> None:
    """Give up the step's slots and its places in queues, and admit the next tickets."""
    for pool_id, _ in step.pools if step.ticket else ():
        assert step.ticket
        pool_of(run, pool_id).leave(step.ticket.name, step.ticket)
        admit(run.services, run.ref.workspace, pool_id)


def admit(services: Services, workspace: str, pool_id: str) -> None:
    """Give the pool's free slots to queued tickets, and wake their steps."""
    pool = PoolStore(services.table, workspace, pool_id)
    while ticket := pool.admit_next(services.clock()):
        if not _wake_ticket_holder(services, workspace, ticket.name):
            pool.leave(ticket.name)


def sweep_pools(services: Services, vacated: ProcessLost) -> None:
    """Free the slots that steps no longer need, and wake again the steps that were admitted."""
    for busy in busy_pools(services.table):
        with logging_failure("Could not check the slots of %s", busy.id):
            _sweep_pool(services, busy.workspace, busy.id, vacated)


def _sweep_pool(services: Services, workspace: str, pool_id: str, vacated: ProcessLost) -> None:
    pool = PoolStore(services.table, workspace, pool_id)
    checked: set[str] = set()
    admit(services, workspace, pool_id)
    while holders := set(pool.read().holders) - checked:
        checked |= holders
        for name in sorted(holders):
            with (
                logging_failure("Could not check the slot of %s", name),
                vacated(RunRef(workspace, name.partition("/")[0])) as process_lost,
            ):
                if not _wake_ticket_holder(services, workspace, name, vacated=process_lost):
                    pool.leave(name)
        admit(services, workspace, pool_id)


def _wake_ticket_holder(
    services: Services, workspace: str, ticket_name: str, *, vacated: bool = False
) -> bool:
    """Make a queued step try for its slots again. Return whether it still needs the ticket."""
    run_id, step_id, _ = ticket_name.split("/")
    run = load_run(services, RunRef(workspace, run_id))

    def needs_ticket(step: Step) -> bool:
        # A worker outlives the run's process, and a command that tidies up outlives the run.
        if vacated and not (step.demand or step.keeps_slots):
            return False
        return step.needs_slots and step.ticket is not None and step.ticket.name == ticket_name

    def make_due(change: Change[Step]) -> None:
        if change.record.stopping and change.now > change.record.stopping.until:
            change.set(stopping=None)
        step = change.record
        waits = step.state is StepState.QUEUED and step.retry_at is None and not step.demand
        if needs_ticket(step) and waits and not step.in_line:
            change.set(retry_at=change.now)

    try:
        step = run.change_step(step_id, make_due)
    except NotFound:
        return False
    if needs_ticket(step):
        wake_waiters(run, step)
    return needs_ticket(step)

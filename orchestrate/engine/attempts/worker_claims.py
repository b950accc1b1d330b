"""Let a worker claim a step. The step's slots and its lease are taken in one transaction."""

from orchestrate.engine.attempts.dispatch import assign
from orchestrate.engine.capacity.slots import pool_of
from orchestrate.engine.core.leases import lease_for
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.pause import is_paused
from orchestrate.model.records import RunRef, Step, Ticket
from orchestrate.model.states import StepState
from orchestrate.model.workers import Claim, Worker
from orchestrate.ports import Put
from orchestrate.rules.assignment.queueing import rank
from orchestrate.rules.assignment.workers import meets
from orchestrate.rules.attempts.deadlines import claim_deadline
from orchestrate.store.change import Change
from orchestrate.store.offers import heads, offer_of

_MAX_SCANS = 5


def claim(services: Services, workspace: str, worker: Worker, actor: str) -> Claim | None:
    """Claim the first queued step that the worker fits and that has free slots, if any."""
    tried: set[str] = set()
    for _ in range(_MAX_SCANS):  # if another worker takes an offer, the next one shows
        offers, now = heads(services.table, workspace, worker.agent), services.clock()
        untried = [
            at.ticket for at in offers if meets(worker, at.needs) and at.ticket.name not in tried
        ]
        if not untried:
            break
        for ticket in sorted(untried, key=lambda ticket: rank(ticket, now)):
            tried.add(ticket.name)
            run = load_run(services, RunRef(workspace, ticket.run))
            step, won = _try_claim(run, ticket, worker, actor)
            if won:
                return _claim_of(run, step)
            if not offer_of(step):
                break
    return None


def _try_claim(run: RunContext, ticket: Ticket, worker: Worker, actor: str) -> tuple[Step, bool]:
    """Try to claim the ticket's step. Return the step, and whether the claim succeeded."""

    def take(change: Change[Step]) -> bool:
        if (offer := offer_of(change.record)) and offer.ticket == ticket:
            _assign_to_worker(run, change, ticket, worker)
        return change.dirty

    step, changed = run.decide_step(ticket.step, take, actor)
    if changed:
        after_change(run, step)
    return step, changed and step.state is StepState.ASSIGNED


def _assign_to_worker(
    run: RunContext, change: Change[Step], ticket: Ticket, worker: Worker
) -> None:
    step, record = change.record, run.store.run()
    expired = step.expires_at and step.expires_at <= change.now
    if expired or is_paused(record, step) or not record.state.moving:
        change.set(retry_at=change.now)  # `dispatch` will fail, pause or cancel it
    elif (writes := _slot_writes(run, step, ticket)) is not None:
        assign(run, change, step.attempts + 1)
        if change.record.state is StepState.ASSIGNED:
            change.also += writes
            # The step's execution is not the caller, so its task token must stay.
            change.set(waiters=step.waiters, deadline=claim_deadline(step, change.now))
            change.note("claimed", {"worker": worker.name})


def _slot_writes(run: RunContext, step: Step, ticket: Ticket) -> list[Put] | None:
    """Return the writes that take a slot in each of the step's pools, or None if one is full."""
    writes = []
    for pool_id, limit in step.pools:
        store = pool_of(run, pool_id)
        if ticket.name not in (pool := store.read()).holders:
            if pool.heads or len(pool.holders) >= limit or not pool.takes(ticket):
                return None
            writes.append(store.slot_write(pool, ticket))
    return writes


def _claim_of(run: RunContext, step: Step) -> Claim:
    return Claim(
        workspace=run.ref.workspace,
        run=run.ref.id,
        step=step.id,
        task=step.task,
        epoch=step.epoch,
        token=lease_for(run, step).token,
        container=run.container(step).model_dump(
            mode="json", exclude={"env"}, exclude_defaults=True
        ),
    )

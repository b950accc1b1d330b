"""Choose a step's agent, and give it a ticket for the slots that it needs."""

from orchestrate.engine.capacity.slots import pool_of, release
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.model import limits
from orchestrate.model.definitions import Agent, Task
from orchestrate.model.pools import RETURNING
from orchestrate.model.records import Step, Ticket
from orchestrate.model.states import StepState
from orchestrate.rules.assignment.matching import SHELL, best_fits, least_loaded
from orchestrate.rules.assignment.queueing import estimate_of
from orchestrate.rules.assignment.workers import demand_of
from orchestrate.store.change import Change


def agent_pool(agent_id: str) -> str:
    return f"agent:{agent_id}"


def stale_after(agent: Agent) -> float:
    """Return the seconds of silence after which the agent's attempt counts as lost."""
    return max(agent.stale_threshold, 2 * agent.heartbeat_interval)


def enqueue(run: RunContext, change: Change[Step], priority: int | None) -> None:
    """Choose the step's agent and pools, and give it a ticket if it needs slots.

    `priority` is the run's, which overrides the task's.
    """
    task = run.task(change.record)
    agent = _choose_agent(run, change.record, task)
    change.set(agent=agent.id, stale_after=stale_after(agent), demand=demand_of(task, agent))
    container = run.container(change.record)
    pools = []
    if agent is not SHELL:  # even with no limit, since the pool measures the agent's load
        pools.append(
            (agent_pool(agent.template or agent.id), agent.max_concurrent_tasks or limits.SLOTS)
        )
    if container.capacity:
        pools.append((f"container:{container.id}", container.capacity))
    change.set(pools=tuple(pools), ticket=None, lent=False)
    if pools:
        new_ticket(run, change, min((priority or task.priority) + change.record.boost, RETURNING))


def new_ticket(run: RunContext, change: Change[Step], priority: int) -> None:
    step = change.record
    ticket = Ticket(
        run=run.ref.id,
        step=step.id,
        number=step.tickets + 1,
        priority=priority,
        estimate=estimate_of(run.task(step)),
        since=change.now,
    )
    change.set(ticket=ticket, tickets=ticket.number, lent=False)


def requeue_at_back(run: RunContext, step: Step, actor: str) -> None:
    """Make a queued step give up its place, so that it is matched and ranked again."""

    def leave(change: Change[Step]) -> None:
        if change.record.state is StepState.QUEUED and change.record.ticket == step.ticket:
            change.set(ticket=None, retry_at=change.record.retry_at or change.now)

    if step.ticket and (current := run.change_step(step.id, leave, actor)).ticket is None:
        release(run, step)
        wake_waiters(run, current)


def _choose_agent(run: RunContext, step: Step, task: Task) -> Agent:
    """Return the least loaded of the agents that fit best.

    A terminated agent is chosen only if no other fits. The step then waits for it to be reinstated.
    """
    agents = list(run.layout_of(step.plan).workflow.agents)
    best = fits = best_fits(task, agents)
    while fits and fits[0] is not SHELL:
        pools = {agent.id: pool_of(run, agent_pool(agent.id)).read() for agent in fits}
        if in_service := [agent for agent in fits if pools[agent.id].closed is None]:
            loads = {id_: len(at.holders) + at.waiting for id_, at in pools.items()}
            return least_loaded(in_service, loads)
        agents = [agent for agent in agents if agent.id not in pools]
        fits = best_fits(task, agents)
    return best[0]

"""Report an agent's health, and terminate or reinstate it. Its pool's row stores that state."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Literal

from orchestrate.engine.attempts import outside_agents
from orchestrate.engine.capacity.queueing import agent_pool, requeue_at_back, stale_after
from orchestrate.engine.capacity.slots import admit
from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import interrupt_step
from orchestrate.engine.steps.outcomes import end_attempt
from orchestrate.engine.workspace import catalog
from orchestrate.model.agent_tasks import AgentHealth, AgentStatus, Work
from orchestrate.model.definitions import Agent
from orchestrate.model.kinds import AGENT
from orchestrate.model.pools import Heartbeat, Pool
from orchestrate.model.records import RunRef, Step
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.escalation import crash
from orchestrate.rules.catalog import editing
from orchestrate.store.change import Change
from orchestrate.store.pools import PoolStore
from orchestrate.store.runs import unfinished

_ATTEMPTS_SAMPLED = 5


def find(services: Services, workspace: str, agent_id: str) -> Agent:
    """Return a stored agent, or one from a workflow file that has been given work."""
    stored = catalog.current(services, workspace)
    unstored = not stored.find(AGENT, agent_id) and len(agent_id) <= 128
    if unstored and _pool(services, workspace, agent_id).read().version:
        return Agent(id=agent_id)
    agent: Agent = editing.existing(stored, AGENT, agent_id).definition
    return agent


def health_of(services: Services, workspace: str, agent: Agent) -> AgentHealth:
    """Return what the agent is doing, and when it or one of its attempts was last heard from."""
    pool = _pool(services, workspace, agent.id).read()
    beat, work = pool.heartbeat, list(_work_of(pool))
    heard = [
        step.heard_at
        for at in work[:_ATTEMPTS_SAMPLED]
        for step in load_run(services, RunRef(workspace, at.task_id)).store.steps([at.step])
        if step and step.heard_at and step.state is StepState.RUNNING
    ]
    seen = max([*heard, *([beat.at] if beat else [])], default=None)
    health = _health(agent, beat, seen, services.clock())
    status = AgentStatus.WORKING if work else AgentStatus.IDLE
    if pool.closed is not None or health == "stale":
        status = AgentStatus.ERROR if pool.closed is None else AgentStatus.TERMINATED
    return AgentHealth(
        agent_id=agent.id,
        status=status,
        health=health,
        coordinator_enabled=pool.closed is None,
        termination_reason=pool.closed or None,
        last_seen_at=seen,
        next_expected_at=seen and seen + timedelta(seconds=agent.heartbeat_interval),
        memory_mb=beat.memory_mb if beat else None,
        cpu_percent=beat.cpu_percent if beat else None,
        max_concurrent_tasks=agent.max_concurrent_tasks,
        current_tasks=work,
        queued_tasks=pool.waiting,
    )


def heartbeat(
    services: Services, workspace: str, agent: Agent, beat: Heartbeat, actor: str
) -> None:
    """Record an outside agent's heartbeat, and keep alive each task that it took with this key."""
    for at in _work_of(_pool(services, workspace, agent.id).set(heartbeat=beat)):
        run = load_run(services, RunRef(workspace, at.task_id))
        outside_agents.keep_alive(run, at.step, outside_agents.Holder(actor, agent))


def terminate(
    services: Services, workspace: str, agent: Agent, actor: str, *, graceful: bool, reason: str
) -> None:
    """Give the agent no new work. Unless `graceful`, its attempts crash and are retried."""
    _pool(services, workspace, agent.id).set(closed=reason)
    # The pool's holders would miss a parent that gave up its slot to wait for a sub-agent.
    for ref in unfinished(services.table, workspace):
        run = load_run(services, ref)
        for step in (at for at in active_steps_of(run).steps if at.agent == agent.id):
            if not graceful:
                _crash_attempt(run, step, reason, actor)
            requeue_at_back(run, step, actor)  # another agent may fit it


def reinstate(services: Services, workspace: str, agent: Agent) -> None:
    """Give a terminated agent work again."""
    _pool(services, workspace, agent.id).set(closed=None)
    admit(services, workspace, agent_pool(agent.id))


def _crash_attempt(run: RunContext, seen: Step, reason: str, actor: str) -> None:
    failure = crash(f"The agent '{seen.agent}' was terminated. {reason}".rstrip())

    def end(change: Change[Step]) -> None:
        step = change.record
        if step.agent == seen.agent and (step.in_flight or step.state is StepState.CONTINUING):
            end_attempt(run, change, failure, {})

    interrupt_step(run, seen.id, end, actor)


def _health(
    agent: Agent, beat: Heartbeat | None, seen: datetime | None, now: datetime
) -> Literal["healthy", "degraded", "stale", "unknown"]:
    if seen is None:
        return "healthy" if agent.can_be_launched else "unknown"
    if now > seen + timedelta(seconds=stale_after(agent)):
        return "stale"
    return beat.status if beat else "healthy"


def _work_of(pool: Pool) -> Iterator[Work]:
    for name in pool.holders:
        run_id, step_id, _ = name.split("/")
        yield Work(task_id=run_id, step=step_id)


def _pool(services: Services, workspace: str, agent_id: str) -> PoolStore:
    return PoolStore(services.table, workspace, agent_pool(agent_id))

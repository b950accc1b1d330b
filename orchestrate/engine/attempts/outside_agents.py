"""Handle attempts that an outside agent makes, with no container.

The holder of the lease is an API key, and an agent if the request names one. It keeps the lease by
reporting in time: the sweep treats its silence like a runner's.
"""

from contextlib import suppress
from dataclasses import dataclass

from orchestrate.engine.capacity.queueing import agent_pool, new_ticket, stale_after
from orchestrate.engine.capacity.slots import pool_of
from orchestrate.engine.core.machine_messages import BEGINNING, Cause
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.flow.advance import carry_out
from orchestrate.engine.runs import agent_tasks
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import complete
from orchestrate.errors import WrongState
from orchestrate.model import limits
from orchestrate.model.definitions import Agent
from orchestrate.model.records import Step, StepProgress
from orchestrate.model.states import RunState, StepState
from orchestrate.rules.assignment.matching import SHELL, lacking_skills
from orchestrate.rules.attempts.deadlines import attempt_deadlines
from orchestrate.rules.attempts.retry import timeout_of
from orchestrate.rules.reporting.statuses import status_in
from orchestrate.store.change import Change


@dataclass(frozen=True)
class Holder:
    """The API key that makes a request, and the agent that it names, if any."""

    actor: str
    agent: Agent | None = None


def report(
    run: RunContext,
    holder: Holder,
    *,
    percent: float | None = None,
    text: str | None = None,
    checkpoint: str | None = None,
) -> None:
    """Record progress or a checkpoint and renew the lease. Take the task first if it is free."""

    def record_progress(change: Change[Step]) -> None:
        _take_or_renew_lease(run, change, holder)
        if checkpoint is not None:
            change.set(checkpoint=run.values.put(checkpoint))
        before = change.record.progress or StepProgress(percent=0, text="")
        latest = StepProgress(
            percent=before.percent if percent is None else percent,
            text=before.text if text is None else text,
        )
        if latest != before:
            change.set(progress=latest).note("progress", latest.model_dump())

    run.change_step(_ensure_step(run), record_progress, holder.actor)


def finish(run: RunContext, holder: Holder, result: str, summary: str) -> None:
    """Complete the task with `result`, which is JSON. The holder may safely repeat the call."""
    value, progress = run.values.put(result), StepProgress(percent=100, text=summary)

    def end(change: Change[Step]) -> None:
        step = change.record
        if (step.state, step.holder, step.result) != (StepState.COMPLETED, holder.actor, value):
            _take_or_renew_lease(run, change, holder)
            complete(run, change.set(progress=progress), value)

    step = run.change_step(_ensure_step(run), end, holder.actor)
    after_change(run, step)
    # The run's chain does this too. Doing it here lets the caller's next request see the run ended.
    carry_out(run, Cause(kind="ended", scope=step.scope, step=step.id, round=step.round))


def keep_alive(run: RunContext, step_id: str, holder: Holder) -> None:
    """Renew the lease if `holder` has it. A free task is not taken."""

    def renew(change: Change[Step]) -> None:
        if change.record.holder and change.record.state is StepState.RUNNING:
            _take_or_renew_lease(run, change, holder)

    with suppress(WrongState):  # another key holds it
        run.change_step(step_id, renew, holder.actor)


def _ensure_step(run: RunContext) -> str:
    """Return the id of the task's step, creating the step if the run has not yet done so."""
    record, card = agent_tasks.record_of(run)
    if not card.outside:
        raise WrongState(
            "This task runs in a container, whose agent reports with `orchestrate-agent`. "
            "Only a task that no such agent fits can be taken from outside."
        )
    step = agent_tasks.step_of(run)
    if record.state is RunState.PENDING or step is None or step.round < len(record.redos):
        carry_out(run, BEGINNING)  # the caller may be quicker than the run's first chain
        if agent_tasks.step_of(run) is None:
            _require_running(run)
            raise WrongState("The task has yet to begin. Try again in a moment.")
    return agent_tasks.STEP


def _require_running(run: RunContext) -> None:
    state = run.store.run().state
    if state is RunState.PENDING:
        raise WrongState("The task waits for those in its dependsOn. Take it once they are done.")
    if state is not RunState.RUNNING:
        raise WrongState(f"The task is {status_in(state)}, and cannot be worked on. Take another.")


def _take_or_renew_lease(run: RunContext, change: Change[Step], holder: Holder) -> None:
    """Take the lease of a free task, or renew the holder's own. Refuse if another has it."""
    step, agent = change.record, holder.agent
    if step.state is not StepState.RUNNING:
        _take_lease(run, change, holder)
    elif step.holder != holder.actor or (agent and step.agent not in (None, agent.id)):
        by = f"the agent '{step.agent}'" if step.agent else "an agent"
        raise WrongState(f"The task is held by {by}, with {step.holder}. Take another.")
    elif agent and step.agent is None:
        _take_slot(run, change, agent)
    change.set(heard_at=change.now)


def _take_lease(run: RunContext, change: Change[Step], holder: Holder) -> None:
    step, task = change.record, run.task(change.record)
    _require_running(run)
    if step.state.final:
        raise WrongState(f"The task is {status_in(step.state)}. Take another.")
    if step.state is StepState.AWAITING_RETRY and step.retry_at and step.retry_at > change.now:
        raise WrongState(
            "The last attempt was given up, and the next may begin at "
            f"{step.retry_at:%Y-%m-%dT%H:%M:%SZ}. Try again then."
        )
    change.set(agent=None, ticket=None, pools=(), stale_after=stale_after(SHELL))
    named = next((at for at in run.layout.workflow.agents if at.id == task.agent), None)
    if agent := holder.agent or named:
        _take_slot(run, change, agent)
    if step.state is not StepState.QUEUED:
        change.to(StepState.QUEUED)
    attempt = step.attempts + 1
    change.to(StepState.ASSIGNED, {"agent": change.record.agent, "attempt": attempt})
    change.to(
        StepState.RUNNING,
        {"attempt": attempt},
        holder=holder.actor,
        attempts=attempt,
        epoch=step.epoch + 1,
        progress=None,
        started_at=step.started_at or change.now,
        **attempt_deadlines(change.now, timeout_of(task), after_run=False),
    )


def _take_slot(run: RunContext, change: Change[Step], agent: Agent) -> None:
    """Assign the agent, and take one of its slots in the same transaction as the lease."""
    task = run.task(change.record)
    if task.agent not in (None, agent.id):
        raise WrongState(f"The task is for the agent '{task.agent}'. Take another.")
    if task.agent is None and (skills := lacking_skills(task, agent)):
        raise WrongState(f"The agent '{agent.id}' lacks the skills {skills}. Take another task.")
    pool_id, limit = agent_pool(agent.id), agent.max_concurrent_tasks or limits.SLOTS
    new_ticket(run, change, task.priority)
    change.set(agent=agent.id, pools=((pool_id, limit),), stale_after=stale_after(agent))
    assert change.record.ticket
    store = pool_of(run, pool_id)
    pool = store.read()
    if pool.closed is not None:
        raise WrongState(
            f"The agent '{agent.id}' is terminated. Register it again to give it work."
        )
    if len(pool.holders) >= limit:
        raise WrongState(
            f"The agent '{agent.id}' is at its maxConcurrentTasks. Complete one first."
        )
    change.also.append(store.slot_write(pool, change.record.ticket))

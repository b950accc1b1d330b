"""The commands that steer a run, shared by the API and the command line.

`step` is a task's id, or one step's. `wait` is the id of the wait that a command decides.
"""

from orchestrate.engine.capacity.queueing import requeue_at_back
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.control.inbox import require_wait, waits_to_decide
from orchestrate.engine.control.retry import retry_run, retry_wait
from orchestrate.engine.core.active_steps import active_steps_of, has_begun
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import summary_of, task_step
from orchestrate.engine.steps import after_change
from orchestrate.engine.steps.budgets import raise_budgets
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.engine.steps.pause import unpause
from orchestrate.errors import NotFound, WrongState
from orchestrate.model.definitions import Budget
from orchestrate.model.records import Run
from orchestrate.model.states import RunState
from orchestrate.model.views import RunSummary
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.rules.text.nearest import suggestion
from orchestrate.store.change import Change

# A reason is stored in a table row, which holds 400 KB.
_REASON_CHARACTERS = 8000


def cancel(
    run: RunContext, actor: str, *, step: str | None = None, reason: str | None = None
) -> RunSummary:
    """Cancel a run, or only `step`. Safe to repeat, but a run that ended otherwise is refused."""
    if step is not None:
        return cancel_step(run, step, actor)
    record = cancel_run(run, actor, reason=short_reason(reason))
    if record.state.final and record.state is not RunState.CANCELLED:
        raise WrongState(f"The run {record.id} has {record.state}, so there is nothing to cancel.")
    return summary_of(record)


def cancel_step(run: RunContext, step: str, actor: str) -> RunSummary:
    """Cancel one step. What follows it is skipped, and the rest of the run goes on."""
    task = _task_named(run, step)
    active = [at for at in active_steps_of(run).steps if step in (at.id, at.task) and not at.over]
    if not active:
        raise WrongState(f"'{task}' is not under way, so there is nothing to cancel.")
    if active[0].traits.has_children:
        raise WrongState(f"'{task}' is a {active[0].kind}. Cancel a task in it, or the whole run.")
    for each in active:
        after_change.cancel_step(run, each.id, actor)
    return summary_of(run.store.run())


def pause(run: RunContext, actor: str) -> RunSummary:
    """Pause a run: the attempts under way finish, and no more are launched."""

    def set_paused(change: Change[Run]) -> None:
        if change.record.hold or change.record.state is RunState.BUDGET_EXCEEDED:
            raise WrongState("The run is waiting for a person already, so nothing is running.")
        if change.record.state is not RunState.PAUSED:
            _require_moving(change.record, "paused")
            change.to(RunState.PAUSED)

    return summary_of(run.change_run(set_paused, actor))


def resume(
    run: RunContext, actor: str, *, budget: Budget | None = None, wait: str | None = None
) -> RunSummary:
    """Continue a run that is paused or out of budget. Any other is left as it is."""
    if wait is not None:
        waits_to_decide(run, "resume", None, wait)
    elif budget and (before := run.store.run()).state is RunState.BUDGET_EXCEEDED:
        wait = wait_id(before.id, before)

    def unpause_run(change: Change[Run]) -> None:
        record = change.record
        if wait:
            require_wait(run, record, wait)
        if record.state.moving:
            raise_budgets(run, change, budget)
        if record.state in (RunState.PAUSED, RunState.BUDGET_EXCEEDED) and has_begun(run):
            change.to(RunState.RUNNING)
        elif record.state is RunState.PAUSED:
            change.to(RunState.PENDING, generation=record.generation + 1)

    record = run.change_run(unpause_run, actor)
    if record.state is RunState.PENDING:
        start_first_chain(run.services, record)
    if record.state is RunState.RUNNING:
        unpause(run, active_steps_of(run).steps, actor)
    return summary_of(record)


def retry(
    run: RunContext,
    actor: str,
    *,
    step: str | None = None,
    prompt: str | None = None,
    wait: str | None = None,
) -> RunSummary:
    """Redo what failed, or the task of `step`, and all that follows. With `wait`, only its step."""
    if wait is not None:
        return summary_of(retry_wait(run, step, wait, prompt, actor))
    task = None if step is None else _task_named(run, step)
    if task is not None and task not in run.layout.workflow.items:
        raise WrongState(
            f"'{task}' is a sub-agent, or part of a plan. Name the task that it works for, or "
            "leave the step out to redo only what failed."
        )
    return summary_of(retry_run(run, task, prompt, actor))


def reject(
    run: RunContext,
    actor: str,
    *,
    step: str | None,
    reason: str | None,
    retry: bool,
    wait: str | None,
) -> RunSummary:
    """Turn down what waits for a person or, with `retry`, send it back for another attempt."""
    return respond(run, Decision("reject", _valid_unicode(reason or ""), retry), actor, step, wait)


def answer(
    run: RunContext, actor: str, text: str, *, step: str | None, wait: str | None
) -> RunSummary:
    """Answer an agent's question."""
    return respond(run, Decision("answer", _valid_unicode(text)), actor, step, wait)


def short_reason(reason: str | None) -> str:
    """Return as much of a person's reason as is stored."""
    return _valid_unicode((reason or "")[:_REASON_CHARACTERS])


def prioritise(run: RunContext, priority: int, actor: str) -> RunSummary:
    """Set the priority of all the run's steps. A queued one goes to the back of its new rank."""

    def set_priority(change: Change[Run]) -> None:
        change.set(priority=priority).note("prioritised", {"priority": priority})

    record = run.change_run(set_priority, actor)
    for step in active_steps_of(run).steps:
        requeue_at_back(run, step, actor)
    return summary_of(record)


def _valid_unicode(text: str) -> str:
    """Replace with "?" what a shell passed that is not UTF-8, since no row can hold it."""
    return text.encode(errors="replace").decode()


def _require_moving(record: Run, verb: str) -> None:
    if not record.state.moving:
        raise WrongState(f"The run {record.id} is {record.state}, and cannot be {verb}.")


def _task_named(run: RunContext, name: str) -> str:
    """Return the id of the task that `name` means, as a task's id or a step's."""
    items = run.layout.workflow.items
    if name in items or any(step.task == name for step in active_steps_of(run).steps):
        return name
    try:
        return task_step(run, name).task
    except NotFound:
        if any(step.task == name for step in run.store.all_steps()):
            return name
        hint = suggestion(name, items) or f" `orchestrate status {run.ref.id}` shows them."
        raise NotFound(f"The run has no task or step {name[:80]!r}.{hint}") from None

"""Retry on request what failed, what waits for more attempts, or a task and all that follows."""

from orchestrate.engine.control.inbox import require_wait, waits_to_decide
from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.runs.recovery import restart
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.reopen import renew_deadline, reopen
from orchestrate.engine.steps.repository_steps import note_retry
from orchestrate.errors import Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.records import NULL, ROOT_SCOPE, Redo, Run, Step, StepWork, Value
from orchestrate.model.states import RunState, StepState
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.rules.flow import scope_flow
from orchestrate.rules.flow.redo import retry_targets
from orchestrate.store.change import Change


def retry_run(run: RunContext, task: str | None, prompt: str | None, actor: str) -> Run:
    """Retry `task`, which is an item of the run's workflow, or else whatever failed or waits."""
    record = run.store.run()
    if record.archive:
        raise WrongState("The run is archived, and can only be read. Start a new one.")
    if record.hold:
        raise WrongState("The run's result waits for a decision. To redo it: reject --retry.")
    if record.state is RunState.CANCELLING:
        raise WrongState("The run is still being cancelled. Try again in a moment.")
    advice = _store_advice(run, prompt)
    steps = [step for step in active_steps_of(run).steps if not (step.sub and step.sub.parent)]
    waiting = [s for s in steps if s.hold and s.hold.kind == "attempts" and task in (None, s.task)]
    interrupted = record.state.final and _was_interrupted(run)
    obstacle = _obstacle(run, record, task)
    if obstacle and not (waiting or interrupted):
        raise WrongState(obstacle)
    redo = None if obstacle else Redo(task=task, prompt=advice)
    for step in waiting:
        _retry_waiting(run, step.id, wait_id(run.ref.id, step) or "", advice, actor)
    if interrupted:
        _reopen_interrupted(run, advice, actor)
    if not (redo or interrupted):
        return record

    def begin(change: Change[Run]) -> None:
        latest = change.record
        if latest.archive or (latest.redos, latest.state.final) != (
            record.redos,
            record.state.final,
        ):
            raise WrongState("The run changed meanwhile. Look at its status, and try again.")
        if change.record.state.final:
            change.reopened({"task": task}, error=None, result=NULL, breakdowns=0)
        else:
            change.note("retrying", {"task": task})
        redos = (*record.redos, redo) if redo else record.redos
        change.set(redos=redos, generation=latest.generation + 1)
        note_retry(change)

    record = run.change_run(begin, actor)
    if interrupted:  # until now, a late call from an old execution would cancel its step again
        _reopen_interrupted(run, advice, actor)
    restart(run, record)
    return record


def retry_wait(run: RunContext, step: str | None, wait: str, prompt: str | None, actor: str) -> Run:
    """Give more attempts to the one step whose wait has the id `wait`, and redo nothing else."""
    [(step_id, _)] = waits_to_decide(run, "retry", step, wait)
    assert step_id
    _retry_waiting(run, step_id, wait, _store_advice(run, prompt), actor)
    return run.store.run()


def _store_advice(run: RunContext, prompt: str | None) -> Value | None:
    if len((prompt or "").encode(errors="replace")) > limits.PROMPT_BYTES:
        raise Refused("The prompt is over 1 MiB. Shorten it.")
    return run.values.put(prompt) if prompt else None


def _was_interrupted(run: RunContext) -> bool:
    """Return whether the run was stopped with its flow unfinished."""
    ledgers = run.store.existing_ledgers([ROOT_SCOPE])
    return not (ledgers and scope_flow.is_over(ledgers[0].progress))


def _obstacle(run: RunContext, record: Run, task: str | None) -> str | None:
    """Return why the flow has nothing that it could redo, or None if it has something."""
    ledgers = run.store.existing_ledgers([ROOT_SCOPE])
    targets = retry_targets(run.layout, ledgers[0], task)[0] if ledgers else []
    if not targets and task:
        return f"'{task}' has not ended in this run. Wait for it, or cancel it first."
    ended_badly = record.state in (RunState.FAILED, RunState.CANCELLED)
    if not targets and record.repository and ended_badly and not _was_interrupted(run):
        return None  # its last merge did not complete, and is tried again
    if not targets:
        hint = "Name a task with --step to redo it." if record.state.final else "Wait for its end."
        return f"The run is {record.state}, with no failed step to retry. {hint}"
    graph = run.graph(ledgers[0])
    if busy := scope_flow.blockers(graph, ledgers[0].progress, targets):
        name = graph.nodes[busy[0]].item.id
        return f"'{name}' would be redone, and is still under way. Wait for it, or cancel it."
    if len(record.redos) >= limits.RETRIES:
        return f"The run has been retried {limits.RETRIES} times. Start a new one."
    return None


def _retry_waiting(
    run: RunContext, step_id: str, wait: str, advice: Value | None, actor: str
) -> None:
    def queue(change: Change[Step]) -> None:
        step = change.record
        require_wait(run, step, wait)
        renew_deadline(run, change)
        change.set(advice=advice or step.advice, spent=step.attempts, ticket=None)
        change.to(StepState.QUEUED, {"retried": wait}, retry_at=change.now)

    after_change(run, run.change_step(step_id, queue, actor))


def _reopen_interrupted(run: RunContext, advice: Value | None, actor: str) -> None:
    """Reopen the cancelled steps that the flow waits for. A repository step is reopened on demand.

    The steps in a foreach's items are found only once the foreach has been reopened.
    """
    reopened: set[str] = set()
    while cancelled := [
        step.id
        for step in active_steps_of(run).steps
        if step.state is StepState.CANCELLED and not step.sub and step.id not in reopened
    ]:
        reopened.update(cancelled)
        for step_id in cancelled:
            _reopen_cancelled(run, step_id, advice, actor)


def _reopen_cancelled(run: RunContext, step_id: str, advice: Value | None, actor: str) -> None:
    def reopen_step(change: Change[Step]) -> None:
        if (step := change.record).state is StepState.CANCELLED:
            renew_deadline(run, change)
            work = step.work and StepWork(given=step.work.given)
            # In a repository it joins again in the replay, which collects its children's work.
            reopen(change, work, advice=advice or step.advice, joined=step.joined and not work)

    after_change(run, run.change_step(step_id, reopen_step, actor))

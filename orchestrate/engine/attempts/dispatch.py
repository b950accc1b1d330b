"""Give a step its next attempt, and launch the container for it."""

import hashlib
from collections.abc import Callable
from functools import partial

from orchestrate.engine.assignment.harness import check_step
from orchestrate.engine.assignment.prompts import prompt_for
from orchestrate.engine.attempts.launch import launch
from orchestrate.engine.capacity.container_reuse import lease_idle_container
from orchestrate.engine.capacity.queueing import enqueue
from orchestrate.engine.capacity.slots import acquire
from orchestrate.engine.core.machine_messages import Json
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import seal
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.core.task_tokens import add_waiter, wait_on
from orchestrate.engine.repository.needs import Obstacle
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import fail, offer_again, wait_for_person
from orchestrate.engine.steps.pause import is_paused, pause_step, unpause
from orchestrate.engine.steps.step_work import find_start, set_work
from orchestrate.errors import Refused
from orchestrate.model.choices import When
from orchestrate.model.records import Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.assignment.endpoints import uses_harness
from orchestrate.rules.attempts.deadlines import START_WITHIN
from orchestrate.rules.attempts.escalation import (
    AttemptFailure,
    deadline_failure,
    permanent_failure,
)
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.text.expressions import ExpressionError
from orchestrate.store.change import Change

# A launch, or a wait for slots, takes up to 40 of an execution's 25,000 history events.
_ROUNDS_PER_EXECUTION = 500


def dispatch(run: RunContext, given: Json, token: str) -> None:
    """Queue, assign and launch the step, as far as it can go now.

    `given` is the execution's input. `token` is answered when the execution has more to do.
    """

    def write(decide: Callable[[Change[Step]], None]) -> Step:
        def decide_and_store_token(change: Change[Step]) -> None:
            decide(change)
            if change.dirty and change.record.state is StepState.ASSIGNED:
                add_waiter(change, token)  # here, to save a separate write

        return run.change_step(given["step"], decide_and_store_token)

    step = write(partial(_queue, run))
    if step.epoch + step.tickets >= given["since"] + _ROUNDS_PER_EXECUTION:
        _hand_over(run, step, given, token)
        return
    ready = step.state is StepState.QUEUED and step.retry_at is None and not run.is_outside
    if ready and not (step.demand or step.in_line or step.awaits) and acquire(run, step):
        step = write(partial(_assign_if_queued, run, step))
    if step.state is StepState.ASSIGNED and step.container_id is None and not step.demand:
        step = launch(run, step)
    if step.state is StepState.PAUSED and not is_paused(run.store.run(), step):
        unpause(run, [step])  # the run was resumed meanwhile, and the resume missed this step
    after_change(run, step)
    if token not in step.waiters:
        wait_on(run, step.id, token)


def _hand_over(run: RunContext, step: Step, given: Json, token: str) -> None:
    """Continue in a new execution, before this one reaches the limit on history events."""
    since = step.epoch + step.tickets
    digest = hashlib.sha256(f"{given['reply']}/{given['generation']}/{step.id}/{since}".encode())
    name = f"{run.ref.id[:24]}-{step.id[:32]}-{digest.hexdigest()[:20]}"
    run.services.executions.start("task", name, given | {"since": since})
    run.services.executions.wake(token, {"Error": "HandedOver", "Cause": name})


def _queue(run: RunContext, change: Change[Step]) -> None:
    """Move a step that is due to the queue, unless it must be cancelled, failed or held back.

    A step that needs no slot is assigned in the same write.
    """
    step = change.record
    # A Wait state on AWS drops the fraction of a second.
    due = step.retry_at.replace(microsecond=0) <= change.now if step.retry_at else None
    if step.awaits or not (step.state is StepState.PENDING if due is None else due):
        return  # `after_change` ends the wait for a repository step
    record = run.store.run()
    if not record.state.moving:
        change.to(StepState.CANCELLED)
    elif step.expires_at and step.expires_at <= change.now:
        fail(change, deadline_failure())
    elif is_paused(record, step):
        pause_step(change)
    elif run.is_outside:
        _queue_for_outside_agent(change)
    elif obstacle := find_start(run, change):
        _wait_or_fail(change, obstacle)
    else:
        _approve_or_queue(run, change, record.priority)


def _wait_or_fail(change: Change[Step], obstacle: Obstacle) -> None:
    """Have the step wait for the repository step that it needs, or fail it as that has failed."""
    if isinstance(obstacle, AttemptFailure):
        fail(change, obstacle)
    else:
        set_work(change.set(retry_at=None, waiters=()), awaits=obstacle)


def _approve_or_queue(run: RunContext, change: Change[Step], priority: int | None) -> None:
    step = change.record
    if (approval := run.task(step).approval) and approval.when is When.BEFORE and not step.approved:
        wait_for_person(change, new_wait("before", "May it start?", change.now, approval))
    elif step.state is StepState.CONTINUING and step.demand:
        offer_again(change, "It continues on the next free worker.")
    elif step.state is StepState.CONTINUING:
        assign(run, change, step.attempts)
    else:
        if step.state is not StepState.QUEUED or step.ticket is None or step.lent:
            enqueue(run, change, priority)
        if step.state is not StepState.QUEUED:
            change.to(StepState.QUEUED, {"agent": change.record.agent})
        if not change.set(retry_at=None, waiters=(), in_line=False).record.pools:
            assign(run, change, step.attempts + 1)


def _queue_for_outside_agent(change: Change[Step]) -> None:
    if change.record.state is not StepState.QUEUED:
        change.to(StepState.QUEUED)
    change.set(agent=None, ticket=None, pools=(), retry_at=None)


def _assign_if_queued(run: RunContext, admitted: Step, change: Change[Step]) -> None:
    step = change.record
    if step.state is StepState.QUEUED and step.ticket == admitted.ticket:
        assign(run, change, step.attempts + 1)


def assign(run: RunContext, change: Change[Step], attempt: int) -> None:
    """Give the step its prompt and a new lease. Fail it if its command or prompt is unusable."""
    step = change.record
    context = StepContext(run, step)
    try:
        _check_command(run, step)
        prompt = seal(run, prompt_for(run, step, context))
    except (ExpressionError, Refused) as error:
        fail(change, permanent_failure(str(error)))
        return
    inputs = _input_digests(run, step, prompt) | {"steps": context.manifest()}
    change.to(
        StepState.ASSIGNED,
        {"agent": step.agent, "attempt": attempt, "inputs": inputs},
        attempts=attempt,
        epoch=step.epoch + 1,
        prompt=prompt,
        container_id=None,
        waiters=(),
        reports=0,
        progress=None,
        deadline=change.now + START_WITHIN,
    )
    lease_idle_container(run, change)


def _check_command(run: RunContext, step: Step) -> None:
    if uses_harness(run.task(step), run.agent(step)):
        check_step(run, step)
    elif step.role in ("clone", "merge") or run.task(step).publish:
        return  # the runner does these itself
    elif not (run.task(step).command or run.agent(step).command):
        raise Refused(
            f"The agent '{step.agent}' has no command to run. Give it one: "
            f"orchestrate agent update --id {step.agent} --command COMMAND"
        )


def _input_digests(run: RunContext, step: Step, prompt: Value) -> Json:
    """Return the digests of the attempt's inputs.

    Blackboard revisions are not among them: each is recorded when the attempt reads it.
    """
    given = {"prompt": prompt, "input": run.initial_record.input, "checkpoint": step.checkpoint}
    digests = {
        name: value.blob or hashlib.sha256((value.text or "").encode()).hexdigest()
        for name, value in given.items()
        if value
    }
    return digests | {"files": run.initial_record.files}

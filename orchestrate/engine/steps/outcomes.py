"""End an attempt or a step: completed, to be tried again, or failed."""

from datetime import datetime, timedelta
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.branching import route
from orchestrate.engine.steps.check_plan import check_planner_result
from orchestrate.engine.steps.start_verifier import start_verifier
from orchestrate.model.choices import When
from orchestrate.model.pools import RETURNING
from orchestrate.model.records import NULL, FailureClass, HumanWait, Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.assignment.endpoints import models_of
from orchestrate.rules.attempts.escalation import (
    AttemptFailure,
    deadline_failure,
    permanent_failure,
)
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.attempts.retry import next_attempt_at
from orchestrate.store.change import Change

_BETWEEN_CONTINUATIONS = timedelta(seconds=1)


def end_attempt(
    run: RunContext, change: Change[Step], ending: AttemptFailure | Value, context: dict[str, Any]
) -> None:
    """`ending` is the result, if the attempt succeeded."""
    if change.record.hold and change.record.hold.call:  # it ended with its question still open
        change.to(StepState.RUNNING)
    if isinstance(ending, Value):
        ending = check_planner_result(run, change.record, ending)
    if isinstance(ending, Value):
        _submit(run, change, ending)
        return
    step, task = change.record, run.task(change.record)
    retry_at = next_attempt_at(
        task.retry, step.attempts - step.spent, change.now, run.services.chance()
    )
    change.set(boost=step.boost + ending.hung, continuations=0, result=NULL)
    if step.expires_at and step.expires_at <= change.now:
        fail(change, deadline_failure(), context)
    elif retry_at and not ending.final:
        context = context | {"delay": round((retry_at - change.now).total_seconds(), 3)}
        _escalate(change, StepState.AWAITING_RETRY, ending, context, retry_at=retry_at)
        if ending.next_model or ending.failure is FailureClass.REJECTED:
            _fall_back(run, change, ending)
    elif task.escalation and task.escalation.wait:
        hold = new_wait("attempts", ending.escalation.reason, change.now)
        _escalate(change, StepState.AWAITING_HUMAN, ending, context, listed=True, hold=hold)
    else:
        fail(change, ending, context)
        change.set(listed=change.record.listed and not task.allow_failure)


def _fall_back(run: RunContext, change: Change[Step], setback: AttemptFailure) -> None:
    """The last of the models takes all the attempts that are left."""
    step = change.record
    current, *rest = models_of(run.task(step), run.agent(step))[step.fallbacks :]
    if rest:
        data = {"from": current, "to": rest[0], "reason": setback.escalation.reason}
        change.set(fallbacks=step.fallbacks + 1).note("model_changed", data)


def _submit(run: RunContext, change: Change[Step], result: Value) -> None:
    if run.task(change.record).verify:
        change.to(StepState.VERIFYING, result=result)
        start_verifier(run, change)
    else:
        accept(run, change, result)


def accept(run: RunContext, change: Change[Step], result: Value) -> None:
    """The work is done and has passed its check. A person may still have the last word."""
    approval = run.task(change.record).approval
    if approval and approval.when is When.AFTER:
        wait_for_person(
            change.set(result=result), new_wait("after", "Accept its result?", change.now, approval)
        )
    else:
        complete(run, change, result)


def send_back(change: Change[Step], setback: AttemptFailure) -> None:
    """A person wants another attempt, whether or not the step had any left."""
    _escalate(change, StepState.AWAITING_RETRY, setback, {}, retry_at=change.now, result=NULL)


def wait_for_person(change: Change[Step], hold: HumanWait) -> None:
    data = {"waits_for": hold.kind, "text": hold.text}
    change.to(StepState.AWAITING_HUMAN, data, hold=hold, listed=True)


def continue_attempt(run: RunContext, change: Change[Step]) -> None:
    """The agent exited cleanly, and asked to be run again in the same attempt."""
    count, most = change.record.continuations + 1, run.task(change.record).max_continuations
    if count > most:
        reason = f"The agent asked to continue more than {most} times (max_continuations)."
        end_attempt(run, change, permanent_failure(reason, "Raise it, or split the task."), {})
    else:
        again_at = change.now + _BETWEEN_CONTINUATIONS
        change.set(continues=True)
        change.to(StepState.CONTINUING, {"count": count}, continuations=count, retry_at=again_at)


def requeue(change: Change[Step], reason: str, retry_at: datetime | None) -> None:
    """The attempt never had its chance, so it is not spent."""
    attempts = change.record.attempts - 1
    change.to(StepState.QUEUED, {"reason": reason}, attempts=attempts, retry_at=retry_at)


def offer_again(change: Change[Step], reason: str) -> None:
    """For a worker's step. It keeps its attempt and its slots, so it goes to the next one first."""
    if ticket := change.record.ticket:
        change.set(ticket=ticket.model_copy(update={"priority": RETURNING}))
    requeue(change, reason, change.now)


def complete(run: RunContext, change: Change[Step], result: Value) -> None:
    """The work is done. A condition or a goto may still fail, when it cannot choose its way."""
    change.set(result=result)
    verdict = route(run, change.record)
    if isinstance(verdict, AttemptFailure):
        fail(change, verdict)
    else:
        data = None if verdict is None else {"verdict": verdict}
        change.to(StepState.COMPLETED, data, verdict=verdict, failure=None, escalation=None)


def fail(
    change: Change[Step], setback: AttemptFailure, context: dict[str, Any] | None = None
) -> None:
    # A sub-agent's failure is its parent's to handle, and a group's is only its child's again.
    listed = change.record.sub is None and not change.record.joined
    _escalate(change, StepState.FAILED, setback, context or {}, listed=listed)


def _escalate(
    change: Change[Step],
    state: StepState,
    setback: AttemptFailure,
    context: dict[str, Any],
    **fields: Any,
) -> None:
    step = change.record
    data = {
        "failure": setback.failure,
        "escalation": setback.escalation.model_dump(),
        "attempt": step.attempts,
        "agent": step.agent,
        "container": step.container_id,
    }
    change.to(
        state, data | context, failure=setback.failure, escalation=setback.escalation, **fields
    )

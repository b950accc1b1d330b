"""Record how an attempt or a step ends: completed, failed, retried, or waiting for a person."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.branching import route
from orchestrate.engine.steps.check_plan import check_planner_result
from orchestrate.engine.steps.start_verifier import start_verifier
from orchestrate.engine.steps.step_work import (
    go_on_from_work,
    merge_sub_agents,
    set_work,
    settle_work,
)
from orchestrate.model.choices import When
from orchestrate.model.pools import RETURNING
from orchestrate.model.records import NULL, FailedArtifacts, FailureClass, HumanWait, Step, Value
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
# These three keep a step's row within the table's limit.
_MOST_WARNINGS, _WARNING_CHARACTERS = 10, 1000
_MOST_FAILED_MANIFESTS = 1000


def end_attempt(
    run: RunContext, change: Change[Step], ending: AttemptFailure | Value, context: dict[str, Any]
) -> None:
    """End the current attempt with `ending`, which is its result or its failure.

    A result goes on to be verified or accepted. A failure leads to a retry, to a wait for a person,
    or to the failure of the step.
    """
    if change.record.hold and change.record.hold.call:  # the agent's question is still open
        change.to(StepState.RUNNING)
    if isinstance(ending, Value):
        ending = check_planner_result(run, change.record, ending)
    if isinstance(ending, Value):
        review(run, change, ending)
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
        _record_failure(change, StepState.AWAITING_RETRY, ending, context, retry_at=retry_at)
        if ending.next_model or ending.failure is FailureClass.REJECTED:
            _fall_back(run, change, ending)
    elif task.escalation and task.escalation.wait:
        wait = new_wait("attempts", ending.escalation.reason, change.now)
        _record_failure(change, StepState.AWAITING_HUMAN, ending, context, listed=True, hold=wait)
    else:
        fail(change, ending, context)
        change.set(listed=change.record.listed and not task.allow_failure)


def add_warnings(change: Change[Step], warnings: Iterable[str]) -> None:
    """Record what went wrong without failing the attempt, each with a `task_warning` event."""
    for warning in islice(warnings, _MOST_WARNINGS):
        step, text = change.record, warning[:_WARNING_CHARACTERS]
        change.set(warnings=tuple(dict.fromkeys((*step.warnings, text)))[-_MOST_WARNINGS:])
        change.note("warning", {"text": text, "attempt": step.attempts})


def _fall_back(run: RunContext, change: Change[Step], failure: AttemptFailure) -> None:
    """Switch to the next fallback model, if any. The last one takes all remaining attempts."""
    step = change.record
    current, *rest = models_of(run.task(step), run.agent(step))[step.fallbacks :]
    if rest:
        data = {"from": current, "to": rest[0], "reason": failure.escalation.reason}
        change.set(fallbacks=step.fallbacks + 1).note("model_changed", data)


def review(run: RunContext, change: Change[Step], result: Value) -> None:
    """Start the task's verifier if it has one, or else accept the result.

    In a repository the step first waits for its sub-agents, and for the merge of their work. It is
    then called again.
    """
    step = change.record
    has_sub_agents = bool(step.work and step.children)
    obstacle = None if has_sub_agents else merge_sub_agents(run, change)
    if isinstance(obstacle, AttemptFailure):
        end_attempt(run, change, obstacle, {})
    elif not (has_sub_agents or obstacle or run.task(step).verify):
        accept(run, change, result)
    else:
        if step.state is not StepState.VERIFYING:
            change.to(StepState.VERIFYING, result=result)
        if obstacle:
            set_work(change, awaits=obstacle)
        elif not has_sub_agents:
            start_verifier(run, change)


def accept(run: RunContext, change: Change[Step], result: Value) -> None:
    """Complete a step whose result passed any check, or first ask a person if its task says so."""
    approval = run.task(change.record).approval
    if approval and approval.when is When.AFTER:
        wait_for_person(
            change.set(result=result), new_wait("after", "Accept its result?", change.now, approval)
        )
    else:
        complete(run, change, result)


def send_back(change: Change[Step], failure: AttemptFailure) -> None:
    """Schedule the further attempt that a person asked for, even if the step has none left."""
    _record_failure(change, StepState.AWAITING_RETRY, failure, {}, retry_at=change.now, result=NULL)


def wait_for_person(change: Change[Step], wait: HumanWait) -> None:
    """Make the step wait for a person's decision, and list it in the inbox."""
    data = {"waits_for": wait.kind, "text": wait.text}
    change.to(StepState.AWAITING_HUMAN, data, hold=wait, listed=True)


def continue_attempt(run: RunContext, change: Change[Step]) -> None:
    """Run the agent again in the same attempt, as it asked, up to `max_continuations` times."""
    count, limit = change.record.continuations + 1, run.task(change.record).max_continuations
    if count > limit:
        reason = f"The agent asked to continue more than {limit} times (max_continuations)."
        end_attempt(run, change, permanent_failure(reason, "Raise it, or split the task."), {})
    else:
        retry_at = change.now + _BETWEEN_CONTINUATIONS
        go_on_from_work(change.set(continues=True))
        change.to(StepState.CONTINUING, {"count": count}, continuations=count, retry_at=retry_at)


def requeue(change: Change[Step], reason: str, retry_at: datetime | None) -> None:
    """Queue the step again without counting its attempt, which never had a chance to finish."""
    attempts = change.record.attempts - 1
    change.to(StepState.QUEUED, {"reason": reason}, attempts=attempts, retry_at=retry_at)


def offer_again(change: Change[Step], reason: str) -> None:
    """Queue a worker's step again, first in line. It keeps its attempt and its slots."""
    if ticket := change.record.ticket:
        change.set(ticket=ticket.model_copy(update={"priority": RETURNING}))
    requeue(change, reason, change.now)


def restart_with_context(change: Change[Step]) -> None:
    """Queue a step whose context file came too late. Its next runner writes that file first."""
    reason = "Its context file was not ready when it was opened, and will be written first."
    change.set(context_late=True)
    if change.record.demand:
        offer_again(change, reason)
    else:
        requeue(change, reason, change.now)


def complete(run: RunContext, change: Change[Step], result: Value) -> None:
    """Complete the step with `result`, or fail it if its condition or goto cannot be decided."""
    change.set(result=result)
    verdict = route(run, change.record)
    if isinstance(verdict, AttemptFailure):
        fail(change, verdict)
    else:
        settle_work(run, change)
        data = None if verdict is None else {"verdict": verdict}
        change.to(
            StepState.COMPLETED,
            data,
            verdict=verdict,
            failure=None,
            escalation=None,
            failed_output="",
        )


def fail(
    change: Change[Step], failure: AttemptFailure, context: dict[str, Any] | None = None
) -> None:
    """Fail the step for good, and list it in the inbox unless another step reports the failure."""
    # A parent handles its sub-agent's failure, and a group's failure only repeats its child's.
    listed = change.record.sub is None and not change.record.joined
    _record_failure(change, StepState.FAILED, failure, context or {}, listed=listed)


def _record_failure(
    change: Change[Step],
    state: StepState,
    failure: AttemptFailure,
    context: dict[str, Any],
    **fields: Any,
) -> None:
    """Move the step to `state`, and record the failure on the step and in its event.

    The attempt's artifacts are set aside, where they can be read but no later step gets them.
    """
    step = change.record
    change.set(failed_output=failure.output)
    if failure.failure is FailureClass.REJECTED:
        go_on_from_work(change)
    if step.artifacts:
        latest = FailedArtifacts(attempt=step.attempts, manifest=step.artifacts)
        kept = (*step.failed_artifacts, latest)[-_MOST_FAILED_MANIFESTS:]
        change.set(artifacts=None, failed_artifacts=kept)
    data = {
        "failure": failure.failure,
        "escalation": failure.escalation.model_dump(),
        "attempt": step.attempts,
        "agent": step.agent,
        "container": step.container_id,
    }
    change.to(
        state, data | context, failure=failure.failure, escalation=failure.escalation, **fields
    )

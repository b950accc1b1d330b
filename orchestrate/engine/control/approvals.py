"""Apply a person's decision, or an approval's timeout, to the wait that it names.

The wait's id is checked in the write that decides it. So of two people who decide at once, one is
refused, and no decision lands on a later wait.
"""

from dataclasses import dataclass
from typing import Any, Literal

from orchestrate.engine.attempts.questions import store_answer
from orchestrate.engine.control.inbox import entries_of, require_wait, waits_to_decide
from orchestrate.engine.core.executions import release_dependents, start_first_chain
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import summary_of
from orchestrate.engine.repository.handovers import store_work_of_run
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import complete, fail, send_back
from orchestrate.engine.steps.planning import propose, start_plan, start_planner
from orchestrate.engine.steps.reopen import renew_deadline
from orchestrate.errors import Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.choices import OnTimeout
from orchestrate.model.definitions import Approval
from orchestrate.model.records import NULL, HumanWait, Redo, Run, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.model.views import RunSummary
from orchestrate.rules.attempts.escalation import rejection
from orchestrate.rules.attempts.human_waits import wait_changed, wait_id
from orchestrate.store.change import Change, Subject

_PAST_TENSE = {"approve": "approved", "reject": "rejected", "answer": "answered"}


@dataclass(frozen=True)
class Decision:
    """What a person says to a wait."""

    verb: Literal["approve", "reject", "answer"]
    text: str = ""  # the reason, or the answer
    retry: bool = False  # with reject: send it back for another attempt
    plan: dict[str, Any] | None = None  # with approve: as the person has edited it


def respond(
    run: RunContext,
    decision: Decision,
    actor: str,
    step: str | None = None,
    wait: str | None = None,
) -> RunSummary:
    """Decide the wait with the id `wait`, or else what waits at the time of the call.

    `step` is a task's id or a step's. Without `wait`, it is needed when several steps wait.
    """
    if len(decision.text.encode(errors="replace")) > limits.PROMPT_BYTES:
        raise Refused("The text is over 1 MiB. Shorten it.")
    for step_id, pinned in waits_to_decide(run, decision.verb, step, wait):
        if step_id:
            _decide_step(run, step_id, pinned, decision, actor)
        else:
            _decide_result(run, pinned, decision, actor)
    return summary_of(run.store.run())


def time_out(run: RunContext, change: Change[Step]) -> None:
    """Decide a step's wait as its `on_timeout` says."""
    change.actor = "timeout"
    _apply(run, change, _timeout_decision(run.task(change.record).approval))


def time_out_acceptance(run: RunContext) -> None:
    """Decide on the run's result as its `on_timeout` says, if its time has run out."""

    def decide(change: Change[Run]) -> None:
        if _has_timed_out(change):
            _apply_to_result(run, change, _timeout_decision(run.layout.workflow.approval))

    hold = run.store.run().hold
    if hold and hold.expires_at and run.services.clock() > hold.expires_at:
        _after_result_decided(run, run.change_run(decide, "timeout"))


def _decide_step(run: RunContext, step_id: str, wait: str, decision: Decision, actor: str) -> None:
    def decide(change: Change[Step]) -> bool:
        require_wait(run, change.record, wait)
        if _has_timed_out(change):
            time_out(run, change)
            return False
        _apply(run, change, decision)
        return True

    step, in_time = run.decide_step(step_id, decide, actor)
    after_change(run, step)
    if not in_time:
        raise wait_changed(wait, entries_of(run))


def _decide_result(run: RunContext, wait: str, decision: Decision, actor: str) -> None:
    def decide(change: Change[Run]) -> None:
        require_wait(run, change.record, wait)
        _apply_to_result(run, change, decision)

    if decision.plan is not None:
        raise WrongState("The run's result waits for approve or reject.")
    time_out_acceptance(run)
    _after_result_decided(run, run.change_run(decide, actor))


def _apply(run: RunContext, change: Change[Step], decision: Decision) -> None:
    hold = change.record.hold
    assert hold
    if decision.plan is not None and hold.kind != "plan":
        raise Refused("Only a plan can be edited. Leave the file out.")
    if decision.retry and hold.kind in ("before", "question", "action"):
        raise Refused("There is no finished attempt to send back. Leave --retry out.")
    data = {"about": hold.kind, "asked": hold.text, "text": decision.text[:8000]}
    change.note(_PAST_TENSE[decision.verb], data | {"wait": wait_id(run.ref.id, change.record)})
    if hold.call:
        _answer_agent(run, change, hold, decision)
    elif decision.verb == "reject":
        _reject(run, change, hold, decision)
    elif hold.kind == "before":
        change.to(StepState.QUEUED, approved=True, ticket=None, retry_at=change.now)
    elif hold.kind == "plan":
        if decision.plan is not None:
            propose(run, change, decision.plan)
        start_plan(run, change.to(StepState.RUNNING))
    else:
        # Approving a verdict also accepts the result, so the person is not asked twice.
        complete(run, change, change.record.result)


def _answer_agent(
    run: RunContext, change: Change[Step], hold: HumanWait, decision: Decision
) -> None:
    """Answer the call that waits in the step's container. The wait does not use up its timeout."""
    step, refused, waited = change.record, decision.verb == "reject", change.now - hold.since
    text = f"A person refused. {decision.text}".strip() if refused else decision.text
    store_answer(run, change, hold, text, refused=refused)
    later = {name: at + waited for name in ("deadline", "warn_at") if (at := getattr(step, name))}
    change.to(StepState.RUNNING, {"attempt": step.attempts}, **later)


def _reject(run: RunContext, change: Change[Step], hold: HumanWait, decision: Decision) -> None:
    failure = rejection(decision.text or "A person rejected it.")
    if not decision.retry:
        fail(change.set(result=NULL), failure)
        change.set(listed=False)
    elif hold.kind == "plan":
        start_planner(run, change.to(StepState.RUNNING), failure.escalation.reason)
    else:
        renew_deadline(run, change)
        send_back(change, failure)


def _apply_to_result(run: RunContext, change: Change[Run], decision: Decision) -> None:
    record = change.record
    data = {"about": "result", "wait": wait_id(record.id, record), "text": decision.text[:8000]}
    change.note(_PAST_TENSE[decision.verb], data)
    if decision.verb == "approve":
        change.to(RunState.COMPLETED)
    elif decision.retry and len(record.redos) < limits.RETRIES:
        prompt = run.values.put(decision.text) if decision.text else None
        redo = Redo(everything=True, prompt=prompt, work=store_work_of_run(run))
        change.set(redos=(*record.redos, redo), generation=record.generation + 1)
        change.to(RunState.RUNNING, result=NULL)
    else:
        error = f"Its result was rejected. {decision.text[:2000]}".strip()
        change.to(RunState.FAILED, {"error": error}, error=error, result=NULL)


def _after_result_decided(run: RunContext, record: Run) -> None:
    if record.state.final:
        release_dependents(run)
    else:
        start_first_chain(run.services, record)


def _timeout_decision(approval: Approval | None) -> Decision:
    if approval and approval.on_timeout is OnTimeout.APPROVE:
        return Decision("approve")
    return Decision("reject", "Nobody decided before the approval's timeout.")


def _has_timed_out(change: Change[Subject]) -> bool:
    hold = change.record.hold
    return bool(hold and hold.expires_at and change.now > hold.expires_at)

"""A person's decision on what waits for one. Of two who decide at once, one is refused."""

from dataclasses import dataclass
from typing import Any, Literal

from orchestrate.engine.attempts.questions import answer_write
from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.executions import release_dependents, start_first_chain
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import summary_of
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import complete, fail, send_back
from orchestrate.engine.steps.planning import propose, start_plan, start_planner
from orchestrate.errors import Refused, WrongState
from orchestrate.model import limits
from orchestrate.model.choices import OnTimeout
from orchestrate.model.definitions import Approval
from orchestrate.model.records import NULL, HumanWait, Redo, Run, Step
from orchestrate.model.states import RunState, StepState
from orchestrate.model.views import RunSummary
from orchestrate.rules.attempts.escalation import rejection
from orchestrate.store.change import Change

_TOO_LATE = "Somebody else has just decided this, or its time ran out. Look at the run's status."
_PAST_TENSE = {"approve": "approved", "reject": "rejected", "answer": "answered"}
_VERBS = {"question": ("answer", "reject"), "attempts": ("reject",)}


@dataclass(frozen=True)
class Decision:
    verb: Literal["approve", "reject", "answer"]
    text: str = ""  # the reason, or the answer
    retry: bool = False  # with reject: send it back for another attempt
    plan: dict[str, Any] | None = None  # with approve: as the person has edited it


def respond(run: RunContext, decision: Decision, actor: str, step: str | None = None) -> RunSummary:
    """`step` is a task's id or a step's. It is needed only when several steps wait."""
    if len(decision.text.encode(errors="replace")) > limits.PROMPT_BYTES:
        raise Refused("The text is over 1 MiB. Shorten it.")
    record = run.store.run()
    if record.hold and step is None:
        _decide_on_the_run(run, record.hold, decision, actor)
    else:
        for waiting in _those_meant(run, record, decision, step):
            _decide_on_a_step(run, waiting, decision, actor)
    return summary_of(run.store.run())


def _decide_on_a_step(run: RunContext, waiting: Step, decision: Decision, actor: str) -> None:
    def settle(change: Change[Step]) -> None:
        hold = change.record.hold
        if hold is None or hold != waiting.hold:
            raise WrongState(_TOO_LATE)
        if _has_run_out(hold, change):
            time_out(run, change)
        else:
            _apply(run, change, hold, decision)
            in_time.append(True)

    in_time: list[bool] = []
    after_change(run, run.change_step(waiting.id, settle, actor))
    if not in_time:
        raise WrongState(_TOO_LATE)


def time_out(run: RunContext, change: Change[Step]) -> None:
    assert change.record.hold
    change.actor = "timeout"
    _apply(run, change, change.record.hold, _by_default(run.task(change.record).approval))


def time_out_acceptance(run: RunContext) -> None:
    hold = run.store.run().hold
    if hold and hold.expires_at and run.services.clock() > hold.expires_at:
        _accept_or_not(run, hold, _by_default(run.layout.workflow.approval), "timeout")


def _those_meant(run: RunContext, record: Run, decision: Decision, step: str | None) -> list[Step]:
    steps = active_steps_of(run).steps if record.state.moving else []
    waiting = [at for at in steps if at.hold and step in (None, at.task, at.id)]
    fitting = [at for at in waiting if at.hold and decision.verb in _verbs_for(at.hold)]
    # Each question and each irreversible action is answered by itself.
    if len(fitting) > 1 and (step is None or any(at.in_flight for at in fitting)):
        names = ", ".join(at.id for at in fitting[:10])
        raise WrongState(f"{len(fitting)} steps wait: {names}. Name one with --step.")
    if fitting:
        return fitting
    if waiting and (hold := waiting[0].hold):
        verbs = [*(["retry"] if hold.kind == "attempts" else []), *_verbs_for(hold)]
        raise WrongState(
            f"'{waiting[0].task}' waits for {' or '.join(verbs)}, not {decision.verb}."
        )
    what = f"'{step[:130]}' does not" if step else "Nothing in this run does"
    raise WrongState(f"{what} wait for a person. `orchestrate inbox` shows what does.")


def _apply(run: RunContext, change: Change[Step], hold: HumanWait, decision: Decision) -> None:
    if decision.plan is not None and hold.kind != "plan":
        raise Refused("Only a plan can be edited. Leave the file out.")
    if decision.retry and hold.kind in ("before", "question", "action"):
        raise Refused("There is no finished attempt to send back. Leave --retry out.")
    data = {"about": hold.kind, "asked": hold.text, "text": decision.text[:8000]}
    change.note(_PAST_TENSE[decision.verb], data)
    if hold.call:
        _go_on_in_its_container(run, change, hold, decision)
    elif decision.verb == "reject":
        _reject(run, change, hold, decision)
    elif hold.kind == "before":
        change.to(StepState.QUEUED, approved=True, ticket=None, retry_at=change.now)
    elif hold.kind == "plan":
        if decision.plan is not None:
            propose(run, change, decision.plan)
        start_plan(run, change.to(StepState.RUNNING))
    else:
        # An approval that was asked for after the check is not asked of the same person twice.
        complete(run, change, change.record.result)


def _go_on_in_its_container(
    run: RunContext, change: Change[Step], hold: HumanWait, decision: Decision
) -> None:
    step, refused, waited = change.record, decision.verb == "reject", change.now - hold.since
    text = f"A person refused. {decision.text}".strip() if refused else decision.text
    change.also.append(answer_write(run, step, hold.call or "", text, refused=refused))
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
        send_back(change, failure)


def _decide_on_the_run(run: RunContext, hold: HumanWait, decision: Decision, actor: str) -> None:
    if decision.verb == "answer" or decision.plan is not None:
        raise WrongState("The run's result waits for approve or reject.")
    time_out_acceptance(run)
    _accept_or_not(run, hold, decision, actor)


def _accept_or_not(run: RunContext, hold: HumanWait, decision: Decision, actor: str) -> None:
    def settle(change: Change[Run]) -> None:
        record = change.record
        if record.hold != hold:
            raise WrongState(_TOO_LATE)
        change.note(_PAST_TENSE[decision.verb], {"about": hold.kind, "text": decision.text[:8000]})
        if decision.verb == "approve":
            change.to(RunState.COMPLETED)
        elif decision.retry and len(record.redos) < limits.RETRIES:
            redo = Redo(
                everything=True, prompt=run.values.put(decision.text) if decision.text else None
            )
            change.set(redos=(*record.redos, redo), generation=record.generation + 1)
            change.to(RunState.RUNNING, result=NULL)
        else:
            error = f"Its result was rejected. {decision.text[:2000]}".strip()
            change.to(RunState.FAILED, {"error": error}, error=error, result=NULL)

    record = run.change_run(settle, actor)
    if record.state.final:
        release_dependents(run)
    else:
        start_first_chain(run.services, record)


def _by_default(approval: Approval | None) -> Decision:
    if approval and approval.on_timeout is OnTimeout.APPROVE:
        return Decision("approve")
    return Decision("reject", "Nobody decided before the approval's timeout.")


def _has_run_out(hold: HumanWait, change: Change[Step]) -> bool:
    return hold.expires_at is not None and change.now > hold.expires_at


def _verbs_for(hold: HumanWait) -> tuple[str, ...]:
    return _VERBS.get(hold.kind, ("approve", "reject"))

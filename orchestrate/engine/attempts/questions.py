"""Answer an agent's calls to people and to the blackboard. A repeated call takes effect once."""

from collections.abc import Callable

from orchestrate.engine.core.leases import require_lease
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps import blackboard
from orchestrate.engine.steps.outcomes import wait_for_person
from orchestrate.errors import Refused
from orchestrate.model.records import Step, WaitKind
from orchestrate.ports import Put
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.store.agent_records import Answer
from orchestrate.store.change import Change
from orchestrate.wire.protocol import Call

_AGENT = "agent"
_EFFECTS = ("read", "write", "irreversible")


def answer_write(
    run: RunContext, step: Step, call: str, text: str, *, refused: bool = False
) -> Put:
    """Return the write that answers a call of the step's current attempt."""
    answer = Answer(text=run.values.put(text), refused=refused)
    return run.store.agent_records.answer_write(step, call, answer)


def ask(run: RunContext, step: Step, call: Call) -> str | None:
    """Put a question to a person. Return the answer, or None while there is none."""
    question = _required_text(call, "QUESTION")
    return _answer_once(
        run, step, call, lambda change: _wait_for_answer(change, "question", question, call)
    )


def action(run: RunContext, step: Step, call: Call) -> str | None:
    """Record an action as an event. An irreversible one waits for a person's decision.

    That event and the decision's are the only record of the action.
    """
    text, effect = (
        _required_text(call, "TEXT"),
        next(iter(call["arguments"].get("effect", ())), "").lower(),
    )
    if effect not in _EFFECTS:
        raise Refused(f"Give --effect as one of {', '.join(_EFFECTS)}.")

    def record_action(change: Change[Step]) -> str | None:
        if effect == "irreversible" and change.record.hold:
            return None
        change.note("acting", {"effect": effect, "text": text[:8000], "attempt": step.attempts})
        return _wait_for_answer(change, "action", text, call) if effect == "irreversible" else ""

    return _answer_once(run, step, call, record_action)


def get(run: RunContext, step: Step, call: Call) -> str | None:
    """Return a value from the blackboard, and record which revision was read."""
    name, note = blackboard.read(run, step, _required_text(call, "TASK/KEY"))

    def record(change: Change[Step]) -> None:
        require_lease(change.record, step)
        change.note("read", {"key": name, "revision": note.version, "attempt": step.attempts})

    run.change_step(step.id, record, _AGENT)
    return run.values.read(note.value)


def put(run: RunContext, step: Step, call: Call) -> str | None:
    """Write a value to the blackboard, and return its new revision."""
    words, revisions = call["arguments"].get("", []), call["arguments"].get("if-revision", [])
    if len(words) != 2 or not all(
        at.isascii() and at.isdigit() and len(at) < 10 for at in revisions
    ):
        raise Refused("Give a KEY and one VALUE, in quotes, and any --if-revision as a number.")
    wanted = int(revisions[-1]) if revisions else None
    return _answer_once(
        run, step, call, lambda it: str(blackboard.write(run, it, words[0], words[1], wanted))
    )


def _answer_once(
    run: RunContext, step: Step, call: Call, act: Callable[[Change[Step]], str | None]
) -> str | None:
    """Return the call's stored answer, first running `act` if there is none.

    `act` returns the answer, or None if a person will give it.
    """
    records = run.store.agent_records

    def unless_answered(change: Change[Step]) -> None:
        require_lease(change.record, step)
        if records.answer(step, call["id"]) is None and (text := act(change)) is not None:
            change.also.append(answer_write(run, step, call["id"], text))

    run.change_step(step.id, unless_answered, _AGENT)
    if (answer := records.answer(step, call["id"])) is None:
        return None
    if answer.refused:
        raise Refused(run.values.read(answer.text))
    return run.values.read(answer.text)


def _wait_for_answer(change: Change[Step], kind: WaitKind, text: str, call: Call) -> str | None:
    """Make the step wait for a person, unless it already does.

    A step has one open question at a time. A second one gets its turn when the call is repeated.
    """
    if change.record.hold is None:
        wait_for_person(change, new_wait(kind, text, change.now, call=call["id"]))
    return None


def _required_text(call: Call, name: str) -> str:
    if not (text := " ".join(call["arguments"].get("", ())).strip()):
        raise Refused(f"{name} is missing.")
    return text

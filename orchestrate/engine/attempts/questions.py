"""Answer an agent's calls to people and to the blackboard. A repeated call takes effect once."""

from collections.abc import Callable

from orchestrate.engine.core.leases import require_lease
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps import blackboard
from orchestrate.engine.steps.outcomes import wait_for_person
from orchestrate.errors import Refused
from orchestrate.model.records import HumanWait, Step, UnreadAnswer, Value
from orchestrate.rules.attempts import dialogue
from orchestrate.rules.attempts.human_waits import TEXT_CHARACTERS, new_wait
from orchestrate.store.agent_records import Answer
from orchestrate.store.change import Change
from orchestrate.wire.protocol import Call

_AGENT = "agent"
_EFFECTS = ("read", "write", "irreversible")


def store_answer(
    run: RunContext, change: Change[Step], wait: HumanWait, text: str, *, refused: bool
) -> None:
    """Store a person's reply to the call that `wait` holds open.

    The container may have died, so the answer to a question is also kept for a later attempt, until
    it is fetched. The approval of an action is not: a later attempt's action is another action.
    """
    assert wait.call
    step, value = change.record, run.values.put(text)
    _answer_call(run, change, wait.call, value, refused=refused)
    if wait.kind == "question":
        topic = wait.topic or dialogue.topic_of(step, wait.text)  # a released wait has none
        unread = UnreadAnswer(
            topic=topic, epoch=step.epoch, call=wait.call, text=value, refused=refused
        )
        change.set(dialogue=dialogue.answered(step, unread))


def ask(run: RunContext, step: Step, call: Call) -> str | None:
    """Put a question to a person. Return the answer, or None while there is none.

    If an earlier attempt asked the same and died before it got the answer, that answer is given.
    """
    question = _required_text(call, "QUESTION")

    def put_question(change: Change[Step]) -> None:
        if change.record.hold:  # one question at a time: this one's turn comes with a later poll
            return
        topic = dialogue.topic_of(change.record, question)
        if kept := dialogue.left_unread(change.record, topic):
            _answer_call(run, change, call["id"], kept.text, refused=kept.refused)
            change.set(dialogue=dialogue.answered(change.record, kept, read=True))
        else:
            wait = new_wait("question", question, change.now, call=call["id"], topic=topic)
            wait_for_person(change, wait)

    return _answer_once(run, step, call, put_question)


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
    if effect == "irreversible" and len(text) > TEXT_CHARACTERS:
        raise Refused(
            f"A person is shown at most {TEXT_CHARACTERS:,} characters, and must see all that they "
            "approve. Shorten TEXT, or ask for each part by itself."
        )

    def record_action(change: Change[Step]) -> str | None:
        if effect == "irreversible" and change.record.hold:
            return None
        change.note("acting", {"effect": effect, "text": text[:8000], "attempt": step.attempts})
        if effect != "irreversible":
            return ""
        wait_for_person(change, new_wait("action", text, change.now, call=call["id"]))
        return None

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

    def unless_answered(change: Change[Step]) -> bool:
        require_lease(change.record, step)
        if change.record.hold and change.record.hold.call == call["id"]:
            return False
        if records.answer(step, call["id"]) is not None:
            if (rest := dialogue.fetched(change.record, call["id"])) != change.record.dialogue:
                change.set(dialogue=rest)
            return True
        if (text := act(change)) is not None:
            _answer_call(run, change, call["id"], run.values.put(text))
        return bool(change.also)

    # An answer that arrives after this write is left for the next poll, which marks it as fetched.
    _, answered = run.decide_step(step.id, unless_answered, _AGENT)
    if not answered or (answer := records.answer(step, call["id"])) is None:
        return None
    if answer.refused:
        raise Refused(run.values.read(answer.text))
    return run.values.read(answer.text)


def _answer_call(
    run: RunContext, change: Change[Step], call: str, text: Value, *, refused: bool = False
) -> None:
    """Add the write that answers a call of the step's current attempt."""
    answer = Answer(text=text, refused=refused)
    change.also.append(run.store.agent_records.answer_write(change.record, call, answer))


def _required_text(call: Call, name: str) -> str:
    if not (text := " ".join(call["arguments"].get("", ())).strip()):
        raise Refused(f"{name} is missing.")
    return text

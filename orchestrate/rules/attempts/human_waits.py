"""Waits for a person: create one, give it an id, and find those that a decision means."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal

from orchestrate.errors import WrongState
from orchestrate.model.definitions import Approval
from orchestrate.model.records import HumanWait, Run, Step, WaitKind
from orchestrate.model.states import RunState
from orchestrate.model.views import InboxEntry, WaitsFor

Verb = Literal["approve", "reject", "answer", "retry", "resume"]

TEXT_CHARACTERS = 8000  # a wait's text is stored in its step's row
_WAITS_LISTED = 10
_VERBS: dict[str, tuple[Verb, ...]] = {
    "question": ("answer", "reject"),
    "attempts": ("retry", "reject"),
    "budget": ("resume",),
}


def new_wait(
    kind: WaitKind,
    text: str,
    now: datetime,
    approval: Approval | None = None,
    call: str | None = None,
    topic: str | None = None,
) -> HumanWait:
    timeout = approval.timeout if approval else None
    expires_at = now + timedelta(seconds=timeout) if timeout else None
    text = text[:TEXT_CHARACTERS]
    return HumanWait(kind=kind, text=text, since=now, expires_at=expires_at, call=call, topic=topic)


def wait_id(run: str, record: Step | Run) -> str | None:
    """Return the id of what a step or a run waits for, or None if it waits for no person.

    The id is derived from the time at which the wait began, so a stored wait needs no field for it.
    No two changes of one record have the same time: see `Change.now`.
    """
    if isinstance(record, Run) and record.state is RunState.BUDGET_EXCEEDED:
        # The spending is left out, because late reports add to it while the question is the same.
        budgets = [f"{at.task}/{at.budget.usd}/{at.budget.tokens}" for at in record.overruns]
        since, parts = record.exceeded_at or record.created_at, ["budget", *budgets]
    elif record.hold:
        since, parts = record.hold.since, [record.hold.kind]
    else:
        return None
    name = "/".join([run, record.id, since.astimezone(UTC).isoformat(), *parts])
    return "w" + hashlib.sha256(name.encode()).hexdigest()[:15]


def waits_meant(
    entries: Sequence[InboxEntry], verb: Verb, step: str | None, wait: str | None
) -> list[InboxEntry]:
    """Return those of one run's inbox entries that a decision applies to. Raise if there are none.

    `wait` names one. `step` is a step's id, or a task's for all of its steps. With neither, only
    one wait may fit the verb.
    """
    waiting = {at: at.waits_for for at in entries if at.waits_for}
    named = [
        at
        for at, waits in waiting.items()
        if step in (None, at.task, at.step) and wait in (None, waits.id)
    ]
    if wait is not None and not named:
        raise wait_changed(wait, entries, step)
    fitting = [at for at in named if verb in verbs_for(waiting[at].kind)]
    # Each question and each irreversible action is decided by itself.
    singly = step is None or any(waiting[at].kind in ("question", "action") for at in fitting)
    if len(fitting) > 1 and singly:
        names = ", ".join(at.step or "the run" for at in fitting[:_WAITS_LISTED])
        advice = f"{len(fitting)} steps wait: {names}. Name one with --step or --wait."
        raise WrongState("\n".join([advice, *map(_with_commands, fitting[:_WAITS_LISTED])]))
    if fitting:
        return fitting
    if named:
        verbs = " or ".join(verbs_for(waiting[named[0]].kind))
        raise WrongState(f"{_subject(named[0])} waits for {verbs}, not {verb}.")
    what = f"'{step[:130]}' does not" if step else "Nothing in this run does"
    raise WrongState(f"{what} wait for a person. `orchestrate inbox` shows what does.")


def wait_changed(wait: str, entries: Sequence[InboxEntry], step: str | None = None) -> WrongState:
    """Return the refusal of a decision on `wait`, which says what the run asks now."""
    reason = (
        f"The wait {wait[:80]!r} is not current{f' for {step[:130]!r}' if step else ''}, so this "
        "decided nothing. Somebody else or an earlier command has decided it, its time ran out, "
        "or what is asked has changed."
    )
    return refusal(reason, entries, step)


def refusal(reason: str, entries: Sequence[InboxEntry], step: str | None) -> WrongState:
    """Return an error that gives `reason`, then what is asked now, beginning with `step`."""
    waiting = [at for at in entries if at.waits_for]
    waiting = sorted(waiting, key=lambda at: step not in (at.task, at.step))[:_WAITS_LISTED]
    asked = [*map(_with_commands, waiting)] or ["Nothing in this run waits for a person."]
    return WrongState("\n".join([reason, *asked]), waiting)


def commands_for(waits: WaitsFor, run: str, step: str | None) -> list[str]:
    """Return the commands with which a person can decide a wait, the likeliest first."""
    wait = f" --wait {waits.id}" if waits.id else ""
    target = run + (f" --step {step}" if step else "")
    where = target + wait
    commands = {
        "attempts": [f"retry {where}", f"reject {where}"],
        "question": [f"answer {where} --text TEXT", f"reject {where}"],
        "budget": [f"resume {run}{wait} --budget-usd TOTAL", f"cancel {run}"],
        "before": [f"approve {where}", f"reject {where} --reason TEXT"],
        "action": [f"approve {where}", f"reject {where} --reason TEXT"],
    }.get(waits.kind, [f"approve {where}", f"reject {where} --reason TEXT [--retry]"])
    if waits.kind == "plan":
        commands += [f"plan --of {target} > plan.yaml", f"approve {where} --plan plan.yaml"]
    return [f"orchestrate {command}" for command in commands]


def verbs_for(kind: str) -> tuple[Verb, ...]:
    """Return the decisions that a kind of wait takes."""
    return _VERBS.get(kind, ("approve", "reject"))


def _subject(entry: InboxEntry) -> str:
    index = "" if entry.index is None else f"[{entry.index}]"
    return f"'{entry.task}{index}'" if entry.step else "The run"


def _with_commands(entry: InboxEntry) -> str:
    """Describe what an entry asks, followed by the commands that decide it."""
    assert entry.waits_for
    asked = f"{_subject(entry)} waits now: {entry.waits_for.text}"
    return "\n  ".join([*asked.splitlines(), *commands_for(entry.waits_for, entry.run, entry.step)])

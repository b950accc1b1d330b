"""Find the waits that a command decides, decide exactly those, and say which they were."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from orchestrate.cli.backends.protocol import Backend
from orchestrate.cli.terminal.labels import label
from orchestrate.cli.terminal.output import one_line
from orchestrate.errors import WrongState
from orchestrate.model.views import InboxEntry, RunSummary, RunView
from orchestrate.rules.attempts.human_waits import Verb, refusal, verbs_for, waits_meant
from orchestrate.rules.text.placeholders import as_text

Send = Callable[[Backend, str | None, str | None], RunSummary]
"""Sends one decision to a backend, given a step and the id of a wait."""

_DONE = {
    "approve": "Approved",
    "reject": "Rejected",
    "answer": "Answered",
    "retry": "Retried",
    "resume": "Raised the budget of",
}
_ABOUT_A_RESULT = ("after", "verdict", "result")
_RESULT_CHARACTERS = 500


@dataclass(frozen=True)
class Request:
    """A decision as it was typed. `began` is when the command started, in seconds since 1970."""

    verb: Verb
    run: str
    step: str | None
    wait: str | None
    began: float


def decide(runs: Backend, request: Request, send: Send, tell: Callable[[str], None]) -> RunSummary:
    """Send the decision for each wait that it means, and `tell` of each as soon as it is made."""
    entries = list(runs.inbox(request.run))
    if request.wait is None and request.verb in ("retry", "resume"):
        # These have other work too, so one call does it all, and nothing needs to wait.
        if request.verb == "retry":
            _refuse_later_failures(entries, request)
        run = send(runs, request.step, None)
        for entry in entries:
            fits = entry.waits_for and request.verb in verbs_for(entry.waits_for.kind)
            if fits and request.step in (None, entry.task, entry.step):
                tell(_describe(request.verb, entry, None))
        return run
    meant = _pin(entries, request)
    shows_result = any(at.waits_for and at.waits_for.kind in _ABOUT_A_RESULT for at in meant)
    view = runs.run(request.run) if shows_result else None
    for entry in meant:
        run = send(runs, entry.step, entry.waits_for.id if entry.waits_for else None)
        tell(_describe(request.verb, entry, view))
    return run


def retry_failures(
    runs: Backend, entries: Sequence[InboxEntry], prompt: str | None, began: float
) -> None:
    """Retry one run's `entries`, as they were listed in the inbox, and no later failure."""
    run_id = entries[0].run
    waits = [at.waits_for.id if at.waits_for else None for at in entries]
    if all(waits):
        for entry, wait in zip(entries, waits, strict=True):
            runs.retry(run_id, step=entry.step, prompt=prompt, wait=wait)
    else:
        # A failed step has no wait to name, and one request retries all that the run has.
        request = Request("retry", run_id, None, None, began)
        _refuse_later_failures(list(runs.inbox(run_id)), request)
        runs.retry(run_id, prompt=prompt)


def out_of_attempts(entry: InboxEntry) -> bool:
    """Return whether the entry is in the inbox because it ran out of attempts."""
    return entry.waits_for is None or entry.waits_for.kind == "attempts"


def failed_before(entry: InboxEntry, began: float) -> bool:
    """Return whether the entry had run out of attempts when the command began."""
    return out_of_attempts(entry) and not _is_after(entry.since, began)


def _refuse_later_failures(entries: Sequence[InboxEntry], request: Request) -> None:
    """Refuse a retry that would take in a step that ran out of attempts after the command began."""
    named = [at for at in entries if request.step in (None, at.task, at.step)]
    if any(out_of_attempts(at) and not failed_before(at, request.began) for at in named):
        reason = "A step ran out of attempts after this command began, so it retried nothing."
        raise refusal(f"{reason} `orchestrate inbox` shows which.", entries, request.step)


def _pin(entries: Sequence[InboxEntry], request: Request) -> list[InboxEntry]:
    """Return the waits to decide, without any that began while the command was starting."""
    earlier = [at for at in entries if request.wait or not _is_after(at.since, request.began)]
    try:
        return waits_meant(earlier, request.verb, request.step, request.wait)
    except WrongState:
        if len(earlier) == len(entries):
            raise
        reason = "What the run asks changed after this command began, so it decided nothing."
        raise refusal(reason, entries, request.step) from None


def _is_after(moment: datetime | None, began: float) -> bool:
    """Return whether `moment` is after the command began.

    A time in the future comes from a server whose clock is ahead, and proves nothing.
    """
    return bool(moment and began < moment.timestamp() <= datetime.now(UTC).timestamp())


def _describe(verb: Verb, entry: InboxEntry, run: RunView | None) -> str:
    """Say which wait was decided, what it asked, and which result it was about."""
    waits = entry.waits_for
    assert waits
    subject = f"'{label(entry)}' in run" if entry.step else "run"
    named = f" (wait {waits.id})" if waits.id else ""
    lines = f"{_DONE[verb]} {subject} {entry.run}{named}: {waits.text}".splitlines()
    if run and waits.kind in _ABOUT_A_RESULT:
        result = next((at.result for at in run.steps if at.id == entry.step), run.result)
        text = one_line(as_text(result))
        cut = "…" if len(text) > _RESULT_CHARACTERS else ""
        lines.append(f"Its result: {text[:_RESULT_CHARACTERS]}{cut}")
    return "\n  ".join(lines)

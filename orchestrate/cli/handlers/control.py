"""The commands that pause, cancel, resume, retry, approve, reject and answer, and `inbox`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from orchestrate.cli.backends.credentials import destination
from orchestrate.cli.backends.protocol import Backend, RunCommand, client_for, open_backend
from orchestrate.cli.follow.detach import Detacher
from orchestrate.cli.follow.follower import conclude, exit_code
from orchestrate.cli.handlers.decisions import (
    Request,
    Send,
    decide,
    failed_before,
    out_of_attempts,
    retry_failures,
)
from orchestrate.cli.terminal.labels import label
from orchestrate.cli.terminal.output import (
    counted,
    ignore_closed_output,
    one_line,
    print_json,
    say,
    warn,
)
from orchestrate.errors import Refused
from orchestrate.model.states import StepState
from orchestrate.model.views import InboxEntry, RunSummary
from orchestrate.rules.attempts.human_waits import commands_for

_LINES_SHOWN = 20


class _FollowToEnd(Protocol):
    """The local or the remote `follow_to_end`, with its backend already bound."""

    def __call__(
        self,
        begin: Callable[[], Sequence[str]],
        end: Callable[[Sequence[str]], int],
        *,
        quiet: bool,
    ) -> int: ...


def steer(act: RunCommand, *, as_json: bool, done: str | None = None) -> None:
    """Apply `act` to a run, and print the `done` message or else the run's new state."""
    with open_backend() as runs:
        run = act(runs)
        if as_json:
            print_json(runs.run(run.id).model_dump(mode="json"))
        else:
            say(done or f"Run {run.id} {run.state}.")


def decide_and_follow(request: Request, send: Send, *, sandbox: bool, as_json: bool) -> int:
    """Make a decision, print what it decided, follow the run, and return the exit code."""
    headlines: list[str] = []

    def tell(decided: str) -> None:
        (warn if as_json else say)(decided)
        headlines.append(decided.splitlines()[0][:200])

    def end(ids: Sequence[str]) -> int:
        # The run's events have scrolled the first notice away, and the next wait may look alike.
        if headlines and not as_json:
            say("\n  ".join(["\nThis command decided only:", *headlines]))
        return conclude(runs.run(ids[0]), as_json=as_json)

    with _connect_for_following(sandbox=sandbox) as (runs, follow):
        return follow(lambda: [decide(runs, request, send, tell).id], end, quiet=as_json)


def warn_if_files_changed(run_id: str) -> None:
    """Warn that a retry will not use what has changed in the run's files."""
    from orchestrate.cli.backends.run_sources import changed_sources_warning  # loads the parsers

    if warning := changed_sources_warning(run_id):
        warn(f"Warning: {warning}")


def retry_inbox(prompt: str | None, began: float, *, sandbox: bool, as_json: bool) -> int:
    """Retry and follow the inbox's runs that ran out of attempts, and return the exit code.

    Only what had run out by the time `began` counts. A run whose retry is refused does not hold up
    the others.
    """
    with _connect_for_following(sandbox=sandbox) as (runs, follow):
        listed: dict[str, list[InboxEntry]] = {}
        for entry in runs.inbox():
            if failed_before(entry, began):
                listed.setdefault(entry.run, []).append(entry)
        ids = list(listed)
        refusals: dict[str, str] = {}

        def begin() -> list[str]:
            for run_id in ids:
                warn_if_files_changed(run_id)
                try:
                    retry_failures(runs, listed[run_id], prompt, began)
                except Refused as refusal:
                    refusals[run_id] = str(refusal)
            if not as_json:
                retried = counted(len(ids) - len(refusals), "run")
                say(f"Retrying {retried}." if ids else "The inbox is empty.")
            return [run_id for run_id in ids if run_id not in refusals]

        def end(_retried: Sequence[str]) -> int:
            return _summarize([runs.summary(run_id) for run_id in ids], refusals, as_json=as_json)

        return follow(begin, end, quiet=True)


def _summarize(runs: Sequence[RunSummary], refusals: dict[str, str], *, as_json: bool) -> int:
    """Print each run's outcome and return the exit code, in which failure outranks waiting."""
    if as_json:
        print_json([r.model_dump(mode="json") | {"refusal": refusals.get(r.id)} for r in runs])
    for run in () if as_json else runs:
        outcome = run.state if run.state.final else "waits for a person"
        message = f"not retried: {refusals[run.id]}" if run.id in refusals else f"{outcome}."
        say(one_line(f"Run {run.id} {message} {run.error or ''}"))
    codes = {1 if run.id in refusals else exit_code(run.state) for run in runs}
    return 1 if 1 in codes else max(codes, default=0)


def show_inbox(*, as_json: bool) -> None:
    with open_backend() as runs:
        entries = list(runs.inbox())
    if as_json:
        print_json([entry.model_dump(mode="json") for entry in entries])
    else:
        say("\n\n".join(map(_describe_entry, entries)) or "Nothing needs a person.")


def _describe_entry(entry: InboxEntry) -> str:
    subject = label(entry) if entry.step else "the run"
    head = f"{entry.at.astimezone():%Y-%m-%d %H:%M:%S}  {entry.run}  {subject}"
    if entry.waits_for and not out_of_attempts(entry):
        commands = commands_for(entry.waits_for, entry.run, entry.step)
        text = entry.waits_for.text.splitlines()
        # An action is shown whole, because its approval covers every line.
        if entry.waits_for.kind != "action" and text[_LINES_SHOWN:]:
            text[_LINES_SHOWN:] = [f"… Read the rest with: orchestrate status {entry.run}"]
        return "\n  ".join([f"{head} waits", *text, *(f"$ {command}" for command in commands)])
    waits = entry.state is StepState.AWAITING_HUMAN
    lines = [
        f"{head} {'waits' if waits else 'failed'} after {counted(entry.attempts, 'attempt')}",
        f"agent {entry.agent or 'none'}, container {entry.container or 'none'}",
    ]
    if entry.escalation:
        lines += [one_line(entry.escalation.reason), *entry.escalation.prompt.splitlines()[-10:]]
    if entry.waits_for:
        commands = commands_for(entry.waits_for, entry.run, entry.task)
    else:
        commands = [entry.command, f"orchestrate inbox --dismiss {entry.run} --step {entry.task}"]
    return "\n  ".join([*lines, *(f"$ {command}" for command in commands)])


@contextmanager
def _connect_for_following(*, sandbox: bool) -> Iterator[tuple[Backend, _FollowToEnd]]:
    """Yield the backend and the function that follows runs on it. Locally, this forks."""
    ignore_closed_output()
    if credentials := destination(sandbox=sandbox):
        from orchestrate.cli.follow import remote

        with client_for(credentials) as client:
            yield client, partial(remote.follow_to_end, client)
    else:
        from orchestrate.cli.backends import local
        from orchestrate.cli.follow.local import check_containers, steer_to_end

        detacher = Detacher()
        with local.open_local(sandbox=sandbox) as runs:
            if not sandbox:
                check_containers(runs.installation, sandbox=False)
            yield runs, partial(steer_to_end, runs, detacher)

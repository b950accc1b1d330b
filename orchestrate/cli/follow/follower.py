"""Follow a run by its events: a live tree on a terminal, plain lines elsewhere."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext

from orchestrate.cli.backends.protocol import Backend
from orchestrate.cli.follow.ask_user import Prompter
from orchestrate.cli.terminal.labels import detail, label
from orchestrate.cli.terminal.output import one_line, print_json, say, warn
from orchestrate.cli.terminal.tree import RunTree, elapsed
from orchestrate.model.states import RunState, StepState
from orchestrate.model.views import EventView, RunView
from orchestrate.rules.attempts.human_waits import commands_for

_SHOWN_RUN_EVENTS = ("reopened", "paused", "replanning", "budget_warning", "budget_exceeded")
_WAITING_STATES = (
    StepState.AWAITING_HUMAN,
    RunState.PAUSED,
    RunState.AWAITING_APPROVAL,
    RunState.BUDGET_EXCEEDED,
)


class PollInterval:
    """The time between polls: short while the cursor moves, and growing while it does not."""

    _MIN_SECONDS, _MAX_SECONDS = 0.2, 2.0

    def __init__(self) -> None:
        self._cursor = 0
        self._seconds = self._MIN_SECONDS

    def seconds(self, cursor: int) -> float:
        moved, self._cursor = cursor != self._cursor, cursor
        self._seconds = self._MIN_SECONDS if moved else min(self._seconds * 1.3, self._MAX_SECONDS)
        return self._seconds


class Follower(ExitStack):
    """Polls one run's events and displays them, unless `quiet`. Use it as a context manager."""

    def __init__(
        self,
        runs: Backend,
        run_id: str,
        *,
        quiet: bool,
        interrupted: Callable[[], bool] | None = None,
    ) -> None:
        """Passing `interrupted` lets a user at a terminal be prompted when the run waits."""
        super().__init__()
        can_ask = interrupted and not quiet and sys.stdin.isatty() and sys.stdout.isatty()
        self._prompter = Prompter(runs, run_id, interrupted) if can_ask and interrupted else None
        self._suspend_display: Callable[[], AbstractContextManager[None]] = nullcontext
        self._runs = runs
        self._run = runs.summary(run_id)
        self._cursor = 0
        self._ended = False
        self._waiting: set[str | None] = set()  # steps that wait for a person; None is the run
        self._interval = PollInterval()
        self._show = (lambda _event: None) if quiet else _print_line
        if not quiet:
            say(f"Run {run_id}  {one_line(self._run.name or '')}")
            if sys.stdout.isatty():
                from orchestrate.cli.terminal.live_tree import LiveTree

                tree = self.enter_context(LiveTree())
                self._show, self._suspend_display = tree.apply, tree.suspended

    def catch_up(self) -> bool:
        """Show new events, and return whether the run has ended or waits for a person."""
        for event in self._runs.events(self._run.id, self._cursor):
            self._cursor = event.cursor
            if event.step is None:
                self._ended = RunState(event.state).final  # until a retry reopens it
            if event.state in _WAITING_STATES:
                self._waiting.add(event.step)
            else:
                self._waiting.discard(event.step)
            self._show(event)
        if self._ended or not (self._waiting and self._runs.waits_for_a_person(self._run.id)):
            return self._ended
        if self._prompter:
            with self._suspend_display():
                if self._prompter.prompt_user():
                    return False
            self._prompter = None
        return True

    def pause(self, sleep: Callable[[float], object] = time.sleep) -> None:
        """Sleep until the next poll is due."""
        sleep(self._interval.seconds(self._cursor))


def _print_line(event: EventView) -> None:
    noun, _, verb = event.type.partition("_")
    at = f"{event.at.astimezone():%H:%M:%S}"
    if noun == "task" and verb not in ("created", "queued", "assigned", "skipped"):
        say(f"{at} {verb:<9} {label(event)}  {detail(event)}".rstrip())
    elif noun == "run" and verb in _SHOWN_RUN_EVENTS:
        say(f"{at} {verb:<9} the run")


def exit_code(state: RunState) -> int:
    """Return the exit code for a followed run: 0 if completed, 1 if ended otherwise, else 3.

    A command stops following an unfinished run only when that run waits for a person.
    """
    if not state.final:
        return 3
    return 0 if state is RunState.COMPLETED else 1


def _hints(run: RunView) -> Iterator[str]:
    """Yield what the run and up to ten of its steps wait for, with the commands to respond."""
    if run.state is RunState.PAUSED:
        yield f"Carry it on with: orchestrate resume {run.id}"
    waiting = [step for step in run.steps if step.waits_for]
    for step in [None, *waiting[:10]]:
        if waits := step.waits_for if step else run.waits_for:
            more = (
                step.escalation.prompt
                if step and step.escalation and waits.kind == "attempts"
                else ""
            )
            text = f"{label(step) if step else 'The run'} waits for a person: {waits.text}\n{more}"
            name = None
            if step and (waits.kind == "attempts" or waiting[1:]):
                name = step.task if waits.kind == "attempts" else step.id
            yield "\n  ".join([*text.rstrip().splitlines(), *commands_for(waits, run.id, name)])


def _next_commands(run: RunView, *, has_failures: bool) -> Iterator[str]:
    if has_failures or any(step.warnings for step in run.steps):
        yield f"Read its logs with: orchestrate logs {run.id}"
    if run.state is RunState.FAILED and has_failures:
        yield f"Redo what failed with: orchestrate retry {run.id}"
    if any(step.changed_files for step in run.steps):
        yield f"See what it changed with: orchestrate diff {run.id}"


def _warnings(run: RunView) -> list[str]:
    """Return a line for each of the steps' first ten warnings, and one that counts the rest."""
    lines = [
        f"Warning: {label(step)}: {one_line(text)}" for step in run.steps for text in step.warnings
    ]
    more = f"… and {len(lines) - 10:,} more. See them with: orchestrate status {run.id} --json"
    return [*lines[:10], more] if lines[10:] else lines


def _spending(run: RunView) -> str:
    costs = [f"${run.cost_usd}"] if run.cost_usd != "0.00" or not run.unpriced else []
    if run.unpriced:
        costs.append(f"an unknown amount for {one_line(', '.join(run.unpriced))} (unpriced)")
    return f"It used {run.tokens:,} tokens, and cost {' and '.join(costs)}."


def print_started(run: RunView, *, as_json: bool) -> None:
    """Print a run that the command does not wait for."""
    if as_json:
        print_json(run.model_dump(mode="json"))
    else:
        say(f"Run {run.id}  {one_line(run.name or '')}")
        say(f"Follow it with: orchestrate status {run.id} --follow")


def conclude(run: RunView, *, as_json: bool, with_tree: bool = False) -> int:
    """Print a run's outcome, and return the exit code of a command that followed it."""
    if as_json:
        print_json(run.model_dump(mode="json"))
        for remark in (*_warnings(run), *_hints(run)):
            warn(remark)
        return exit_code(run.state)
    if with_tree:
        say(f"Run {run.id}  {one_line(run.name or '')}")
        for line in RunTree.of_steps(run.steps).lines():
            say(f"{line.indent}{line.symbol} {line.name}  {line.note}".rstrip())
    failed = [step for step in run.steps if step.state is StepState.FAILED and step.escalation]
    for step in failed[:10]:
        assert step.escalation
        text = f"{label(step)} failed: {step.escalation.reason}\n{step.escalation.prompt}"
        say("\n" + text.rstrip().replace("\n", "\n  "))
    if warnings := "\n".join(_warnings(run)):
        say(f"\n{warnings}")
    took = f" in {elapsed(run.created_at, run.completed_at)}" if run.completed_at else ""
    say(f"\nRun {run.id} {run.state}{took}." + (f" {one_line(run.error)}" if run.error else ""))
    if run.tokens or run.cost_usd != "0.00":
        say(_spending(run))
    for hint in (*_next_commands(run, has_failures=bool(failed)), *_hints(run)):
        say(hint)
    if run.result not in (None, ""):
        text = run.result
        say(
            "\n"
            + (text if isinstance(text, str) else json.dumps(text, ensure_ascii=False, indent=2))
        )
    return exit_code(run.state)

"""The commands that read runs: `list`, `status`, `events` and `logs`."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Protocol, runtime_checkable

from orchestrate.cli.backends.protocol import Backend, open_backend
from orchestrate.cli.follow.follower import Follower, PollInterval, conclude, exit_code
from orchestrate.cli.terminal.labels import detail, label
from orchestrate.cli.terminal.output import one_line, print_json, say, warn
from orchestrate.cli.terminal.tree import elapsed
from orchestrate.errors import NotFound
from orchestrate.model.views import LogView, RunSummary
from orchestrate.rules.text.nearest import suggestion

# How long to wait for a process to adopt an unattended run: longer than `serve` takes.
_ADOPT_SECONDS = 20


@runtime_checkable
class _LocalRuns(Protocol):
    """Recognizes the local backend without importing it."""

    def is_unattended(self, run_id: str) -> bool: ...


def _orphaned(runs: Backend, run_id: str, wait_seconds: float) -> bool:
    """Return whether no process executes a local run, even after `wait_seconds`.

    A warning is printed before the wait.
    """
    if not (isinstance(runs, _LocalRuns) and runs.is_unattended(run_id)):
        return False
    warn(f"No process is executing this run. Carry it on with: orchestrate resume {run_id}")
    deadline = time.monotonic() + wait_seconds
    while time.monotonic() < deadline:
        time.sleep(0.5)
        if not runs.is_unattended(run_id):
            return False
    return True


def list_runs(limit: int | None, *, as_json: bool) -> None:
    with open_backend() as runs:
        summaries = list(islice(runs.runs(), limit))
    if as_json:
        print_json([run.model_dump(mode="json") for run in summaries])
        return
    if not summaries:
        say("No runs yet. Start one with: orchestrate run FILE")
        return
    heading = f"{'RUN':<15}  {'STATE':<10}  {'STARTED':<19}  {'TOOK':>8}  NAME"
    say("\n".join([heading, *map(_run_row, summaries)]))


def _run_row(run: RunSummary) -> str:
    started, took = run.created_at.astimezone(), elapsed(run.created_at, run.completed_at)
    name = one_line(run.name or "")
    return f"{run.id}  {run.state:<10}  {started:%Y-%m-%d %H:%M:%S}  {took:>8}  {name}"


def show_status(run_id: str, *, follow: bool, as_json: bool) -> int:
    """Print a run's status. Return the run's exit code if it was followed, and otherwise 0."""
    with open_backend() as runs:
        if follow:
            with Follower(runs, run_id, quiet=as_json) as follower:
                while not (follower.catch_up() or _orphaned(runs, run_id, _ADOPT_SECONDS)):
                    follower.pause()
        code = conclude(runs.run(run_id), as_json=as_json, with_tree=not follow)
        if not follow:
            _orphaned(runs, run_id, 0)
    return code if follow else 0


def show_events(run_id: str, after: int, *, as_json: bool) -> None:
    with open_backend() as runs:
        if as_json:
            print_json([event.model_dump(mode="json") for event in runs.events(run_id, after)])
            return
        for event in runs.events(run_id, after):
            at = f"{event.at.astimezone():%H:%M:%S.%f}"[:-3]
            subject = label(event) if event.step else ""
            say(f"{event.cursor:>4}  {at}  {event.type:<15} {subject}  {detail(event)}".rstrip())


def show_logs(run_id: str, task: str | None, *, follow: bool, as_json: bool) -> int:
    """Print a run's logs. Return the run's exit code if it was followed, and otherwise 0."""
    with open_backend() as runs:
        if task is not None and runs.summary(run_id).state.final:
            check_task(runs, run_id, task)
        chunks = (
            chunk
            for chunk in _chunks(runs, run_id, follow=follow)
            if task in (None, chunk.task, chunk.step)
        )
        if as_json:
            print_json([chunk.model_dump(mode="json") for chunk in chunks])
        else:
            _print_lines(chunks)
        if not follow:
            return 0
        if runs.waits_for_a_person(run_id):
            warn(f"The run waits for a person. See why with: orchestrate status {run_id}")
        return exit_code(runs.summary(run_id).state)


def check_task(runs: Backend, run_id: str, task: str) -> None:
    """Raise NotFound, with a hint, unless `task` is a task's or a step's id in the run."""
    names = {name for step in runs.run(run_id).steps for name in (step.task, step.id)}
    if task not in names:
        hint = suggestion(task, names) or f" `orchestrate status {run_id}` shows them."
        raise NotFound(f"The run has no step of '{task}'.{hint}")


def _chunks(runs: Backend, run_id: str, *, follow: bool) -> Iterator[LogView]:
    cursor, interval = 0, PollInterval()
    while True:
        # Read the state before the logs, so that the last chunks are not missed.
        done = runs.summary(run_id).state.final or not follow
        done = done or runs.waits_for_a_person(run_id) or _orphaned(runs, run_id, _ADOPT_SECONDS)
        for chunk in runs.logs(run_id, cursor):
            cursor = chunk.cursor
            yield chunk
        if done:
            return
        time.sleep(interval.seconds(cursor))


def _print_lines(chunks: Iterator[LogView]) -> None:
    """Print log lines, each prefixed with its step.

    A chunk may end in the middle of a line. That part is buffered until the rest arrives.
    """
    unfinished: dict[tuple[str, int], tuple[str, str]] = {}
    for chunk in chunks:
        prefix = label(chunk) + (f" attempt {chunk.attempt}" if chunk.attempt > 1 else "")
        _, partial_line = unfinished.pop((chunk.step, chunk.attempt), ("", ""))
        *lines, rest = (partial_line + chunk.text).split("\n")
        if lines:
            say("\n".join(f"{prefix} | {line}" for line in lines))
        if rest:
            unfinished[chunk.step, chunk.attempt] = prefix, rest
    for prefix, rest in unfinished.values():
        say(f"{prefix} | {rest}")

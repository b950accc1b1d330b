"""The commands that read runs."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Protocol, runtime_checkable

from orchestrate.cli.backends.protocol import Backend, connected
from orchestrate.cli.follow.follower import Follower, Pace, conclude, exit_code
from orchestrate.cli.terminal.labels import detail, label
from orchestrate.cli.terminal.output import one_line, print_json, say, warn
from orchestrate.cli.terminal.tree import elapsed
from orchestrate.errors import NotFound
from orchestrate.model.views import LogView, RunSummary
from orchestrate.rules.text.nearest import suggestion

# Longer than `serve` takes to adopt a run.
_HANDOVER_SECONDS = 20


@runtime_checkable
class _OnThisMachine(Protocol):
    def is_unattended(self, run_id: str) -> bool: ...


def _is_left(runs: Backend, run_id: str, patience: float) -> bool:
    """If no process executes the run, say so, and wait a little for one."""
    if not (isinstance(runs, _OnThisMachine) and runs.is_unattended(run_id)):
        return False
    warn(f"No process is executing this run. Carry it on with: orchestrate resume {run_id}")
    until = time.monotonic() + patience
    while time.monotonic() < until:
        time.sleep(0.5)
        if not runs.is_unattended(run_id):
            return False
    return True


def list_runs(limit: int | None, *, as_json: bool) -> None:
    with connected() as runs:
        found = list(islice(runs.runs(), limit))
    if as_json:
        print_json([run.model_dump(mode="json") for run in found])
        return
    if not found:
        say("No runs yet. Start one with: orchestrate run FILE")
        return
    heading = f"{'RUN':<15}  {'STATE':<10}  {'STARTED':<19}  {'TOOK':>8}  NAME"
    say("\n".join([heading, *map(_line_of, found)]))


def _line_of(run: RunSummary) -> str:
    started, took = run.created_at.astimezone(), elapsed(run.created_at, run.completed_at)
    name = one_line(run.name or "")
    return f"{run.id}  {run.state:<10}  {started:%Y-%m-%d %H:%M:%S}  {took:>8}  {name}"


def show_status(run_id: str, *, follow: bool, as_json: bool) -> int:
    with connected() as runs:
        if follow:
            with Follower(runs, run_id, quiet=as_json) as follower:
                while not (follower.catch_up() or _is_left(runs, run_id, _HANDOVER_SECONDS)):
                    follower.pause()
        code = conclude(runs.run(run_id), as_json=as_json, with_tree=not follow)
        if not follow:
            _is_left(runs, run_id, 0)
    return code if follow else 0


def show_events(run_id: str, after: int, *, as_json: bool) -> None:
    with connected() as runs:
        runs.summary(run_id)
        if as_json:
            print_json([event.model_dump(mode="json") for event in runs.events(run_id, after)])
            return
        for event in runs.events(run_id, after):
            at = f"{event.at.astimezone():%H:%M:%S.%f}"[:-3]
            subject = label(event) if event.step else ""
            say(f"{event.cursor:>4}  {at}  {event.type:<15} {subject}  {detail(event)}".rstrip())


def show_logs(run_id: str, task: str | None, *, follow: bool, as_json: bool) -> int:
    with connected() as runs:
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
    names = {name for step in runs.run(run_id).steps for name in (step.task, step.id)}
    if task not in names:
        hint = suggestion(task, names) or f" `orchestrate status {run_id}` shows them."
        raise NotFound(f"The run has no step of '{task}'.{hint}")


def _chunks(runs: Backend, run_id: str, *, follow: bool) -> Iterator[LogView]:
    cursor, pace = 0, Pace()
    while True:
        # Read first, so that no last chunk is missed.
        over = runs.summary(run_id).state.final or not follow
        over = over or runs.waits_for_a_person(run_id) or _is_left(runs, run_id, _HANDOVER_SECONDS)
        for chunk in runs.logs(run_id, cursor):
            cursor = chunk.cursor
            yield chunk
        if over:
            return
        time.sleep(pace.seconds(cursor))


def _print_lines(chunks: Iterator[LogView]) -> None:
    """A chunk may end in the middle of a line, which then waits for its rest."""
    unfinished: dict[tuple[str, int], tuple[str, str]] = {}
    for chunk in chunks:
        prefix = label(chunk) + (f" attempt {chunk.attempt}" if chunk.attempt > 1 else "")
        _, begun = unfinished.pop((chunk.step, chunk.attempt), ("", ""))
        *lines, rest = (begun + chunk.text).split("\n")
        if lines:
            say("\n".join(f"{prefix} | {line}" for line in lines))
        if rest:
            unfinished[chunk.step, chunk.attempt] = prefix, rest
    for prefix, rest in unfinished.values():
        say(f"{prefix} | {rest}")

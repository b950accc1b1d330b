"""MCP tools that read runs. The assistant sees each tool's docstring as its description."""

import time
from collections.abc import Iterable
from itertools import islice
from typing import Annotated

from pydantic import BaseModel, Field

from orchestrate.cli.backends.protocol import Backend, open_backend
from orchestrate.cli.mcp.truncate import LONG, SHORT, Json, cut_fields, take_fitting
from orchestrate.cli.terminal.labels import label
from orchestrate.errors import NotFound
from orchestrate.model.states import RunState, StepState

RunId = Annotated[str, Field(description="A run's id.")]
Step = Annotated[str | None, Field(description="A task's id, or one step's.")]
After = Annotated[int, Field(ge=0, description="The cursor of the last entry already read.")]

_MAX_WAIT_SECONDS = 50  # clients commonly time out after 60
_LISTED_LAST = (StepState.COMPLETED, StepState.SKIPPED)


def list_runs(
    state: RunState | None = None, limit: Annotated[int, Field(ge=1, le=100)] = 20
) -> Json:
    """List runs, newest first."""
    with open_backend() as backend:
        matching = (run for run in backend.runs() if state in (None, run.state))
        runs, more = take_fitting(map(_as_json, islice(matching, limit)))
    return {"runs": runs} | _note(more, "Older runs are left out. Name a `state` for fewer.")


def status(run: RunId, step: Step = None) -> Json:
    """Get a run's state, result, cost, warnings and steps. With `step`, more of its result."""
    with open_backend() as backend:
        return _status(backend, run, step)


def wait(run: RunId, seconds: Annotated[float, Field(ge=0, le=_MAX_WAIT_SECONDS)] = 30) -> Json:
    """Wait until a run ends or needs a person, or for `seconds`, and get its status.

    `outcome` is ended, waits_for_a_person (see inbox) or still_going (call this again).
    """
    deadline, pause = time.monotonic() + seconds, 0.1
    with open_backend() as backend:
        while not (outcome := _outcome(backend, run)) and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(pause, left))
            pause = min(pause * 1.5, 2)
        return {"outcome": outcome or "still_going"} | _status(backend, run, None)


def logs(run: RunId, step: Step = None, after: After = 0) -> Json:
    """Read what a run's steps wrote to standard error, and failed ones to standard output."""
    with open_backend() as backend:
        chunks = (log for log in backend.logs(run, after) if step in (None, log.task, log.step))
        return _page("logs", chunks, after, LONG)


def events(run: RunId, after: After = 0) -> Json:
    """Read a run's transitions, oldest first."""
    with open_backend() as backend:
        return _page("events", backend.events(run, after), after, 2 * SHORT)


def inbox() -> Json:
    """List what waits for a person, and then the steps that ran out of attempts."""
    with open_backend() as backend:
        entries, more = take_fitting(map(_as_json, backend.inbox()), 4 * SHORT)
    return {"entries": entries} | _note(more, "There are more. See to these first.")


def _outcome(backend: Backend, run: str) -> str | None:
    if backend.summary(run).state.final:
        return "ended"
    return "waits_for_a_person" if backend.waits_for_a_person(run) else None


def _status(backend: Backend, run_id: str, name: str | None) -> Json:
    run = backend.run(run_id)
    steps = [step for step in run.steps if name in (None, step.id, step.task)]
    if name is not None and not steps:
        raise NotFound(f"The run has no step of {name[:80]!r}. Leave `step` out to see its steps.")
    limit = SHORT if name is None else LONG
    shown, more = take_fitting(map(_as_json, steps), limit)
    if more:
        steps.sort(key=lambda step: step.state in _LISTED_LAST and not step.warnings)
        shown, _ = take_fitting(map(_as_json, steps), limit)
    fields = cut_fields(run.model_dump(mode="json", exclude={"steps", "input"}), LONG)
    if warnings := [f"{label(step)}: {text}" for step in steps for text in step.warnings]:
        fields |= cut_fields({"warnings": warnings}, LONG)
    note = f"{len(shown)} of {len(steps):,} steps, completed ones last. Name a `step` for another."
    return fields | cut_fields({"input": run.input}, SHORT) | {"steps": shown} | _note(more, note)


def _page(name: str, entries: Iterable[BaseModel], after: int, limit: int) -> Json:
    shown, more = take_fitting(map(_as_json, entries), limit)
    cursor = shown[-1]["cursor"] if shown else after
    note = _note(more, f"There are more. Call again with after={cursor}.")
    return {name: shown, "cursor": cursor} | note


def _as_json(view: BaseModel) -> Json:
    return view.model_dump(mode="json", exclude_none=True)


def _note(more: bool, text: str) -> Json:
    return {"note": text} if more else {}

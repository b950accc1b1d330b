"""Runs, steps, events and logs, as users read them."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import NotFound
from orchestrate.model.records import Run, Step
from orchestrate.model.states import RunState
from orchestrate.model.views import EventView, LogView, RunSummary, RunView, StepView, WaitsFor
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.rules.costs.budgets import describe

_STEPS_PER_READ = 100


def summary_of(run: Run) -> RunSummary:
    return RunSummary(**vars(run) | run.spending.shown | {"waits_for": _waits_for(run.id, run)})


def view_run(run: RunContext) -> RunView:
    record = run.store.run()
    return RunView(
        **dict(summary_of(record)),
        input=run.data(record.input),
        result=run.data(record.result),
        steps=tuple(view_step(run, step) for _, step in steps_in_order(run)),
    )


def steps_in_order(run: RunContext, after: int = 0) -> Iterator[tuple[int, Step]]:
    """Yield the tasks' steps in order of creation, each with its `task_created` event's cursor."""
    run.store.events.collect()
    created = (
        (cursor, event.step)
        for cursor, event in run.store.events.read(after)
        if event.type == "task_created" and event.step
    )
    while batch := list(islice(created, _STEPS_PER_READ)):
        steps = run.store.steps([step_id for _, step_id in batch])
        yield from ((cursor, step) for (cursor, _), step in zip(batch, steps, strict=True) if step)


def task_step(run: RunContext, step_id: str) -> Step:
    """Return a task's step, or raise `NotFound`. The id is a user's, so it may be any text."""
    run.store.run()
    [step] = run.store.steps([step_id]) if step_id.isascii() and len(step_id) <= 64 else [None]
    if not step or not step.traits.is_task:
        raise NotFound(f"The run has no step {step_id[:80]!r}. Take an id from its steps.")
    return step


def view_step(run: RunContext, step: Step) -> StepView:
    whole = {"item": step.item and run.data(step.item), "result": run.data(step.result)}
    return StepView(**fields_of(run, step) | whole)


def fields_of(run: RunContext, step: Step) -> dict[str, Any]:
    """Return the fields of a step's view. The caller must still read its item and its result."""
    fields = dict(step) | step.spending.shown | {"waits_for": _waits_for(run.ref.id, step)}
    if step.sub:
        fields |= {"parent": step.sub.parent or None, "role": step.sub.role}
    if work := step.work:
        fields["commit"] = work.latest and work.latest.commit
        fields["changed_files"] = run.data(work.changed_files) if work.changed_files else ()
        fields["commits"] = work.commits and run.data(work.commits)
    return fields


def _waits_for(run_id: str, record: Step | Run) -> WaitsFor | None:
    id_, hold = wait_id(run_id, record), record.hold
    if isinstance(record, Run) and record.state is RunState.BUDGET_EXCEEDED:
        return WaitsFor(id=id_, kind="budget", text=describe(record.overruns))
    if hold is None:
        return None
    return WaitsFor(id=id_, kind=hold.kind, text=hold.text, expires_at=hold.expires_at)


def read_events(run: RunContext, after: int) -> Iterator[EventView]:
    run.store.events.collect()
    for cursor, event in run.store.events.read(after):
        yield EventView(cursor=cursor, **dict(event))


def read_logs(run: RunContext, after: int) -> Iterator[LogView]:
    run.store.logs.collect()
    for cursor, chunk in run.store.logs.read(after):
        yield LogView(cursor=cursor, **dict(chunk) | {"text": run.values.read(chunk.text)})

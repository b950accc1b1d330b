"""Create, read and archive agent tasks: single pieces of work, each a one-task run with a card."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import read_events, read_logs
from orchestrate.engine.runs.start import earlier_run, start_run
from orchestrate.engine.workspace import catalog
from orchestrate.errors import NotFound, Refused, WrongState
from orchestrate.model.agent_tasks import LogEntry, LogLevel
from orchestrate.model.definitions import Agent, Task, Workflow
from orchestrate.model.kinds import AGENT, TAG
from orchestrate.model.records import ROOT_SCOPE, Card, Run, RunRef, Step
from orchestrate.model.views import EventView, LogView
from orchestrate.rules.assignment.matching import best_fits
from orchestrate.rules.catalog.freezing import with_used_definitions
from orchestrate.rules.reporting.statuses import level_of, message_of, status_in
from orchestrate.rules.validation.images import ambiguous_images
from orchestrate.store.change import Change
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.ids import step_id_for

TASK = "task"
STEP = step_id_for(ROOT_SCOPE, TASK, 1)


def create(
    services: Services,
    workspace: str,
    card: Card,
    task: Task,
    inputs: Mapping[str, Any],
    *,
    after: Sequence[str],
    idempotency: IdempotencyKey | None,
) -> Run:
    """Start an agent task. It is left for an outside agent unless a launchable agent fits it."""
    if idempotency and (earlier := earlier_run(services, workspace, idempotency)):
        return earlier
    for id_ in after:
        try:
            load_run(services, RunRef(workspace, id_)).store.run()
        except NotFound:
            raise Refused(f"dependsOn: there is no task {id_!r}. Create it first.") from None
    stored = catalog.current(services, workspace)
    declared = filter(None, (stored.find(TAG, tag) for tag in card.tags))
    task = task.model_copy(update={"task_tags": tuple(tag.id for tag in declared)})
    workflow = with_used_definitions(Workflow(name=card.title, tasks=(task,)), stored)
    if task.agent and not stored.find(AGENT, task.agent):
        raise Refused(f"agentId: there is no agent {task.agent!r}. Register it, or leave it out.")
    workflow = workflow.model_copy(update={"agents": _candidates(task, workflow)})
    if fault := next(ambiguous_images(workflow), None):
        raise Refused(fault.message)
    return start_run(
        services,
        workspace,
        workflow,
        inputs,
        actor=card.created_by,
        idempotency=idempotency,
        after=list(dict.fromkeys(after)),
        card=card.model_copy(update={"outside": not _has_launchable_agent(task, workflow)}),
    )


def _candidates(task: Task, workflow: Workflow) -> tuple[Agent, ...]:
    return tuple(at for at in workflow.agents if at.id == task.agent or at.can_be_launched)


def _has_launchable_agent(task: Task, workflow: Workflow) -> bool:
    return any(at.can_be_launched for at in best_fits(task, _candidates(task, workflow)))


def record_of(run: RunContext) -> tuple[Run, Card]:
    """Return the run and its card, or raise `NotFound`: a user may give the id of any run."""
    try:
        record = run.store.run()
    except NotFound:
        record = None
    if not (record and record.card):
        raise NotFound(f"There is no task {run.ref.id[:80]!r}. GET /agent-tasks lists them.")
    return record, record.card


def task_of(run: RunContext) -> Task:
    return run.layout.workflow.tasks[0]


def step_of(run: RunContext) -> Step | None:
    """Return the task's only step, or None if it has not been created yet."""
    return run.store.steps([STEP])[0]


def archive(run: RunContext, actor: str) -> None:
    """Mark an ended task as archived."""

    def mark_archived(change: Change[Run]) -> None:
        record = change.record
        if not record.state.final:
            raise WrongState("The task has not ended. Wait for it, or cancel it first.")
        if record.card and not record.card.archived:
            change.set(card=record.card.model_copy(update={"archived": True}))
            if not record.archive:  # a run whose rows have left the table takes no more events
                change.note("archived", {})

    run.change_run(mark_archived, actor)


def log_of(run: RunContext, cursor: str) -> Iterator[tuple[str, LogEntry]]:
    """Yield the task's events and output in order of time, each with the cursor after it.

    A cursor is `EVENT.CHUNK`: a position in the events, and one in the output.
    """
    event, chunk = map(int, cursor.split("."))
    sources: list[Iterator[EventView | LogView]] = [read_events(run, event), read_logs(run, chunk)]
    for view in heapq.merge(*sources, key=lambda each: each.at):
        if isinstance(view, EventView):
            event, entry = view.cursor, _event_entry(view)
        else:
            chunk, entry = view.cursor, _output_entry(run, view)
        yield f"{event}.{chunk}", entry


def _event_entry(event: EventView) -> LogEntry:
    moved = event.step is not None and event.state != event.previous_state
    return LogEntry(
        task_id=event.run,
        level=level_of(event),
        event=event.type,
        message=message_of(event),
        details=event.data | {"actor": event.actor},
        previous_status=status_in(event.previous_state) if moved and event.previous_state else None,
        new_status=status_in(event.state) if moved else None,
        created_at=event.at,
    )


def _output_entry(run: RunContext, chunk: LogView) -> LogEntry:
    return LogEntry(
        task_id=run.ref.id,
        level=LogLevel.INFO,
        event="output",
        message=chunk.text,
        details={"attempt": chunk.attempt},
        created_at=chunk.at,
    )

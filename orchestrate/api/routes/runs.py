"""Start and read runs."""

from typing import Annotated, Any, Literal

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field

from orchestrate.api.callers import IdempotencyHeader, KeyHolder, User
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit, NumberCursor, page_of
from orchestrate.api.routes.uploads import Digest, posted_or_uploaded
from orchestrate.api.routing import Body, Routes
from orchestrate.api.values import inline_or_linked, step_reply
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import (
    read_events,
    read_logs,
    steps_in_order,
    summary_of,
    task_step,
)
from orchestrate.engine.runs import start_stored
from orchestrate.engine.runs.start import start_run
from orchestrate.engine.workspace import catalog
from orchestrate.errors import Refused
from orchestrate.model.access import Role
from orchestrate.model.kinds import BY_NOUN
from orchestrate.model.records import Run
from orchestrate.model.replies import Page, RunReply, StepReply
from orchestrate.model.states import RunState
from orchestrate.model.views import EventView, LogView, RunSummary
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.runs import newest_first

routes = Routes("runs")

_EXAMPLE = {"tasks": [{"id": "greet", "command": "echo Hello"}]}


class NewRun(Body):
    """Needs `workflow`, `workflow_upload` or a stored `start`. An upload goes by its SHA-256."""

    workflow: dict[str, Any] | None = Field(
        default=None, description="As in a workflow file.", examples=[_EXAMPLE]
    )
    workflow_upload: Digest | None = Field(default=None, description="JSON, for `workflow`.")
    input: dict[str, Any] | None = None
    input_upload: Digest | None = Field(default=None, description="More JSON, none sensitive.")
    start: str | None = Field(
        default=None, description="An item of the workflow, or else a stored one."
    )
    kind: Literal["task", "group", "workflow"] | None = Field(
        default=None, description="Of a stored `start`. Without it, an item comes first."
    )
    files: Digest | None = Field(
        default=None, description="An uploaded tar.gz, unpacked in each step's work folder."
    )


@routes.add("POST", "/runs", Role.OPERATOR, status=201, refusals=[404])
def create_run(user: User, body: NewRun, idempotency_key: IdempotencyHeader = None) -> RunReply:
    """Start a run of a posted workflow, or of a stored task, group or workflow."""
    uploads = user.uploads
    document = posted_or_uploaded("workflow", body.workflow, body.workflow_upload, uploads, dict)
    uploaded = posted_or_uploaded("input", None, body.input_upload, uploads, dict)
    inputs, idempotency = (
        {**(uploaded or {}), **(body.input or {})},
        user.idempotency(idempotency_key),
    )
    if document is None:
        record = _start_stored(user, body, inputs, idempotency)
    else:
        record = _start_posted(user, body, document, inputs, idempotency)
    return _run_reply(user, user.run(record.id), DEFAULT_LIMIT)


def _start_posted(
    user: KeyHolder,
    body: NewRun,
    document: dict[str, Any],
    inputs: dict[str, Any],
    idempotency: IdempotencyKey | None,
) -> Run:
    from orchestrate.formats.load import load_json  # reading needs none of the parsers

    stored = catalog.current(user.services, user.key.workspace)
    loaded = load_json(document, start=body.start, inputs=inputs, catalog=stored)
    if body.files:
        user.uploads.require(body.files)
    return start_run(
        user.services,
        user.key.workspace,
        loaded.workflow,
        loaded.input,
        files=body.files,
        warnings=loaded.run_warnings,
        actor=user.key.actor,
        idempotency=idempotency,
    )


def _start_stored(
    user: KeyHolder, body: NewRun, inputs: dict[str, Any], idempotency: IdempotencyKey | None
) -> Run:
    from orchestrate.formats.inputs import override_defaults

    if body.start is None or body.files:
        raise Refused(
            "The request has no workflow. Send 'workflow' or 'workflow_upload', or name a "
            "stored one with 'start' and without 'files'."
        )
    return start_stored.start_stored(
        user.services,
        user.key.workspace,
        body.start,
        inputs,
        actor=user.key.actor,
        idempotency=idempotency,
        kind=BY_NOUN[body.kind] if body.kind else None,
        override_defaults=override_defaults,
    )


@routes.add("GET", "/runs", Role.VIEWER)
def list_runs(
    user: User,
    state: Annotated[RunState | None, Query()] = None,
    cursor: IdCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[RunSummary]:
    """List runs, newest first."""
    runs = newest_first(user.services.table, user.key.workspace, before=cursor)
    return page_of(
        ((run.id, summary_of(run) if state in (None, run.state) else None) for run in runs),
        limit,
    )


@routes.add("GET", "/runs/<run_id>", Role.VIEWER)
def get_run(user: User, run_id: str, limit: Limit = DEFAULT_LIMIT) -> RunReply:
    """Get a run, with the first page of its steps."""
    return _run_reply(user, user.run(run_id), limit)


@routes.add("GET", "/runs/<run_id>/summary", Role.VIEWER)
def get_run_summary(user: User, run_id: str) -> RunSummary:
    """Get a run as it is listed. This is the one to poll."""
    return summary_of(user.run(run_id).store.run())


@routes.add("GET", "/runs/<run_id>/steps", Role.VIEWER)
def list_steps(
    user: User, run_id: str, cursor: NumberCursor = "0", limit: Limit = DEFAULT_LIMIT
) -> Page[StepReply]:
    """List a run's steps, in order of creation."""
    return _steps(user, user.existing_run(run_id), int(cursor), limit)


@routes.add("GET", "/runs/<run_id>/steps/<step_id>", Role.VIEWER)
def get_step(user: User, run_id: str, step_id: str) -> StepReply:
    """Get one step."""
    run = user.run(run_id)
    return step_reply(user, run, task_step(run, step_id))


@routes.add("GET", "/runs/<run_id>/events", Role.VIEWER)
def list_events(
    user: User, run_id: str, cursor: NumberCursor = "0", limit: Limit = DEFAULT_LIMIT
) -> Page[EventView]:
    """List a run's transitions, in order."""
    events = read_events(user.existing_run(run_id), int(cursor))
    return page_of(((event.cursor, event) for event in events), limit)


@routes.add("GET", "/runs/<run_id>/logs", Role.VIEWER)
def list_logs(
    user: User,
    run_id: str,
    step: Annotated[str | None, Query(max_length=128, description="One step's id.")] = None,
    cursor: NumberCursor = "0",
    limit: Limit = DEFAULT_LIMIT,
) -> Page[LogView]:
    """List what a run's steps wrote to standard error."""
    chunks = read_logs(user.existing_run(run_id), int(cursor))
    return page_of(((at.cursor, at if step in (None, at.step) else None) for at in chunks), limit)


def _run_reply(user: KeyHolder, run: RunContext, limit: int) -> RunReply:
    record = run.store.run()  # before its steps, so that an ended run shows them all ended
    steps = _steps(user, run, 0, limit)
    return RunReply(
        **dict(summary_of(record)),
        **inline_or_linked(user, run, input=record.input, result=record.result),
        steps=steps.items,
        next_cursor=steps.next_cursor,
    )


def _steps(user: KeyHolder, run: RunContext, after: int, limit: int) -> Page[StepReply]:
    steps = steps_in_order(run, after)
    return page_of(((cursor, step_reply(user, run, step)) for cursor, step in steps), limit)

"""The `/agent-tasks` routes: single tasks with no workflow, in camelCase."""

import operator
import re
from collections.abc import Callable
from typing import Annotated, Literal, Self
from urllib.parse import unquote_plus

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from orchestrate.api.callers import IdempotencyHeader, KeyHolder, User
from orchestrate.api.camel import (
    AnyJson,
    CamelBody,
    JsonObject,
    Percent,
    Remark,
    TaskId,
    page_of_log,
)
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit, page_of
from orchestrate.api.routing import Routes
from orchestrate.api.values import inline_or_linked
from orchestrate.engine.attempts import outside_agents
from orchestrate.engine.control import run_commands
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.runs import agent_tasks
from orchestrate.errors import Refused, WrongState
from orchestrate.model import jsontext
from orchestrate.model.access import Role
from orchestrate.model.agent_tasks import AgentTask, CamelPage, LogEntry, LogLevel, Status
from orchestrate.model.definitions import Retry, Task
from orchestrate.model.fields import Id, Words
from orchestrate.model.records import NULL, Card, Run, Step
from orchestrate.model.states import RunState
from orchestrate.rules.reporting.statuses import status_in, status_of
from orchestrate.store.runs import newest_first

routes = Routes("agent-tasks")

_METADATA_BYTES = 64 * 1024
_OPERATORS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(r"priority(>=|<=|>|<)(.*)", re.DOTALL)

Priority = Annotated[int, Field(ge=1, le=10)]
Label = Annotated[str, Field(min_length=1, max_length=100)]
StatusFilter = Annotated[Status | None, Query(description="Without it, all but ARCHIVED.")]
LogCursor = Annotated[
    str, Query(pattern=r"^[0-9]{1,12}\.[0-9]{1,12}$", description="The last page's `nextCursor`.")
]


class NewTask(CamelBody):
    title: str = Field(min_length=1, max_length=255)
    description: str | None = Field(default=None, max_length=200_000)
    task_type: Label | None = None
    priority: Priority = 5
    input_context: JsonObject = Field(default_factory=dict)
    depends_on: list[TaskId] = Field(default_factory=list, max_length=50)
    max_retries: int = Field(default=3, ge=0, le=1000)
    retry_backoff_seconds: float = Field(default=Retry().delay, ge=0, le=86_400)
    estimated_duration_minutes: float | None = Field(default=None, ge=0, le=500_000)
    tags: list[Label] = Field(default_factory=list, max_length=50)
    metadata: JsonObject = Field(
        default_factory=dict, description="`requiredCapabilities` are the skills that it needs."
    )
    agent_id: Id | None = Field(default=None, max_length=128)

    @model_validator(mode="after")
    def _small_enough(self) -> Self:
        if len(jsontext.dumps(self.metadata).encode()) > _METADATA_BYTES:
            raise ValueError("metadata may have 64 KiB; put larger data in inputContext")
        return self


class TaskChanges(CamelBody):
    priority: Priority | None = None
    status: Literal["PAUSED", "PENDING", "RUNNING", "ARCHIVED"] | None = Field(
        default=None, description="PENDING and RUNNING both end a pause."
    )


class Cancellation(CamelBody):
    reason: Remark | None = None


class TaskProgress(CamelBody):
    progress_percent: Percent | None = None
    current_step: Remark | None = None
    checkpoint_data: AnyJson = None


class Completion(CamelBody):
    output_result: AnyJson = None
    summary: Remark | None = None


@routes.add("POST", "/agent-tasks", Role.OPERATOR, status=201)
def create_agent_task(
    user: User, body: NewTask, idempotency_key: IdempotencyHeader = None
) -> AgentTask:
    """Create a task. It runs if an agent with a command or a harness fits, and else waits."""
    try:
        skills = TypeAdapter(Words).validate_python(body.metadata.get("requiredCapabilities", ()))
    except ValidationError:
        raise Refused("metadata.requiredCapabilities is not a list of names. Send one.") from None
    task = Task(
        id=agent_tasks.TASK,
        prompt="\n\n".join(filter(None, [body.title, body.description])),
        agent=body.agent_id,
        skills=skills,
        priority=body.priority,
        retry=Retry(max_retries=body.max_retries, delay=body.retry_backoff_seconds),
        resolve_time_estimate=body.estimated_duration_minutes,
        split=False,
        metadata=body.metadata,
    )
    card = Card(
        title=body.title, task_type=body.task_type, tags=tuple(body.tags), created_by=user.key.actor
    )
    record = agent_tasks.create(
        user.services,
        user.key.workspace,
        card,
        task,
        body.input_context,
        after=body.depends_on,
        idempotency=user.idempotency(idempotency_key),
    )
    return _reply(user, user.run(record.id))


@routes.add("GET", "/agent-tasks", Role.VIEWER)
def list_agent_tasks(
    user: User,
    status: StatusFilter = None,
    priority: Annotated[int | None, Query(ge=1, le=10)] = None,
    tags: Annotated[str, Query(description="Comma-separated. A task must have them all.")] = "",
    task_type: Annotated[str | None, Query(alias="taskType")] = None,
    agent_id: Annotated[str | None, Query(alias="agentId")] = None,
    cursor: IdCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> CamelPage[AgentTask]:
    """List tasks, newest first.

    A priority may also be compared: `priority>=8`, `priority<=3`, `priority>7`, `priority<4`.
    """
    priorities = _allowed_priorities(user, priority)
    wanted = set(filter(None, (tag.strip() for tag in tags.split(","))))

    def fits(record: Run, card: Card) -> bool:
        labelled = wanted <= set(card.tags) and task_type in (None, card.task_type)
        return labelled and _priority_of(user.run(record.id), record) in priorities

    return page_of_tasks(user, status, agent_id, cursor, limit, fits)


@routes.add("GET", "/agent-tasks/<task_id>", Role.VIEWER)
def get_agent_task(user: User, task_id: str) -> AgentTask:
    """Get one task."""
    return _reply(user, user.run(task_id))


@routes.add("PATCH", "/agent-tasks/<task_id>", Role.OPERATOR, refusals=[409])
def update_agent_task(user: User, task_id: str, body: TaskChanges) -> AgentTask:
    """Change a task's priority, pause it, end its pause, or archive it."""
    run, actor = user.run(task_id), user.key.actor
    record, _ = agent_tasks.record_of(run)
    if not record.state.moving and (body.priority or body.status in ("PENDING", "RUNNING")):
        raise WrongState("The task has ended. To have it done again, POST to its /retry.")
    if body.status == "ARCHIVED":
        agent_tasks.archive(run, actor)
    elif body.status == "PAUSED":
        run_commands.pause(run, actor)
    if body.priority:
        run_commands.prioritise(run, body.priority, actor)
    if body.status in ("PENDING", "RUNNING"):
        run_commands.resume(run, actor)
    return _reply(user, run)


@routes.add("POST", "/agent-tasks/<task_id>/cancel", Role.OPERATOR, refusals=[409])
def cancel_agent_task(user: User, task_id: str, body: Cancellation | None = None) -> AgentTask:
    """Abort a task, and those that depend on it."""
    run = _existing_task(user, task_id)
    run_commands.cancel(run, user.key.actor, reason=body.reason if body else None)
    return _reply(user, run)


@routes.add("POST", "/agent-tasks/<task_id>/retry", Role.OPERATOR, refusals=[409])
def retry_agent_task(user: User, task_id: str) -> AgentTask:
    """Give a FAILED or ABORTED task a new round of attempts."""
    run = user.run(task_id)
    record, _ = agent_tasks.record_of(run)
    status = status_of(record, agent_tasks.step_of(run))
    if status not in (Status.FAILED, Status.ABORTED):
        raise WrongState(f"The task is {status}. Only a FAILED or ABORTED one can be retried.")
    run_commands.retry(run, user.key.actor)
    return _reply(user, run)


@routes.add("POST", "/agent-tasks/<task_id>/archive", Role.OPERATOR, refusals=[409])
def archive_agent_task(user: User, task_id: str) -> AgentTask:
    """Take a task that has ended out of the list."""
    run = _existing_task(user, task_id)
    agent_tasks.archive(run, user.key.actor)
    return _reply(user, run)


@routes.add("PATCH", "/agent-tasks/<task_id>/progress", Role.OPERATOR, refusals=[409])
def report_progress(user: User, task_id: str, body: TaskProgress) -> AgentTask:
    """Report on a task as an outside agent. This takes the task, if it is free."""
    run, checkpoint_data = user.run(task_id), body.checkpoint_data
    outside_agents.report(
        run,
        outside_agents.Holder(user.key.actor),
        percent=body.progress_percent,
        text=body.current_step,
        checkpoint=None if checkpoint_data is None else jsontext.dumps(checkpoint_data),
    )
    return _reply(user, run)


@routes.add("POST", "/agent-tasks/<task_id>/complete", Role.OPERATOR, refusals=[409])
def complete_agent_task(user: User, task_id: str, body: Completion | None = None) -> AgentTask:
    """Complete a task as an outside agent. Safe to repeat."""
    run, body = user.run(task_id), body or Completion()
    result = jsontext.dumps(body.output_result)
    outside_agents.finish(run, outside_agents.Holder(user.key.actor), result, body.summary or "")
    return _reply(user, run)


@routes.add("GET", "/agent-tasks/<task_id>/logs", Role.VIEWER)
def list_agent_task_logs(
    user: User,
    task_id: str,
    level: Annotated[LogLevel | None, Query()] = None,
    cursor: LogCursor = "0.0",
    limit: Limit = DEFAULT_LIMIT,
) -> CamelPage[LogEntry]:
    """List a task's transitions and output, oldest first."""
    entries = agent_tasks.log_of(_existing_task(user, task_id), cursor)
    return page_of_log(entries, level, limit)


def page_of_tasks(
    user: KeyHolder,
    status: Status | None,
    agent_id: str | None,
    cursor: str | None,
    limit: int,
    fits: Callable[[Run, Card], bool] = lambda _record, _card: True,
) -> CamelPage[AgentTask]:
    """Return a page of the tasks that pass the filters, newest first."""
    statuses = {status} if status else set(Status) - {Status.ARCHIVED}

    def reply_if_matching(record: Run) -> AgentTask | None:
        # The row of any run but a running one says its status, which saves reading the rest.
        ruled_out = record.state is not RunState.RUNNING and status_of(record, None) not in statuses
        if not record.card or ruled_out or not fits(record, record.card):
            return None
        task = _reply(user, user.run(record.id))
        return task if task.status in statuses and agent_id in (None, task.agent_id) else None

    records = newest_first(user.services.table, user.key.workspace, before=cursor)
    return CamelPage[AgentTask].of(
        page_of(((at.id, reply_if_matching(at)) for at in records), limit)
    )


def _allowed_priorities(user: KeyHolder, exactly: int | None) -> set[int]:
    """Return the priorities that the query asks for.

    `priority>=8` is no pair of a name and a value, so it is read from the query's raw text.
    """
    allowed = {exactly} if exactly else set(range(1, 11))
    for term in user.request.resolved_event["rawQueryString"].split("&"):
        if not (comparison := _COMPARISON.fullmatch(unquote_plus(term))):
            continue
        if not (number := re.fullmatch("([0-9]{1,2})=?", comparison[2])):
            raise Refused("A priority is compared with a whole number. Write priority>=8.")
        allowed = {at for at in allowed if _OPERATORS[comparison[1]](at, int(number[1]))}
    return allowed


def _priority_of(run: RunContext, record: Run) -> int:
    return record.priority or agent_tasks.task_of(run).priority


def _existing_task(user: KeyHolder, task_id: str) -> RunContext:
    agent_tasks.record_of(run := user.run(task_id))
    return run


def _reply(user: KeyHolder, run: RunContext) -> AgentTask:
    record, card = agent_tasks.record_of(run)
    task, step = agent_tasks.task_of(run), agent_tasks.step_of(run)
    done = record.state is RunState.COMPLETED
    progress = step.progress if step else None
    progress_text = (progress and progress.text) or None
    return AgentTask(
        id=record.id,
        workspace_id=record.workspace,
        title=card.title,
        description=(task.prompt or "")[len(card.title) + 2 :] or None,
        task_type=card.task_type,
        status=status_of(record, step),
        priority=_priority_of(run, record),
        agent_id=(step and step.agent) or task.agent,
        progress_percent=100 if done else int(progress.percent if progress else 0),
        current_step=None if done else progress_text,
        summary=progress_text if done and card.outside else None,
        estimated_duration_minutes=task.resolve_time_estimate,
        retry_count=_retry_count(step),
        max_retries=task.retry.max_retries,
        retry_backoff_seconds=task.retry.delay,
        last_error=step.escalation.reason if step and step.escalation else record.error,
        depends_on=record.after,
        blocks=run.store.dependents(),
        metadata=task.metadata,
        tags=card.tags,
        created_by=card.created_by,
        created_at=record.created_at,
        updated_at=max(at.updated_at for at in (record, step or record)),
        started_at=step.started_at if step else None,
        completed_at=record.completed_at if done else None,
        failed_at=record.completed_at if record.state is RunState.FAILED else None,
        **inline_or_linked(
            user,
            run,
            input_context=record.input,
            output_result=record.result,
            checkpoint_data=(step and step.checkpoint) or NULL,
        ),
    )


def _retry_count(step: Step | None) -> int:
    """Count a step's retries, including one that is still to come."""
    if step is None:
        return 0
    retry_pending = status_in(step.state) in (Status.PENDING, Status.PAUSED)
    return step.attempts if retry_pending else max(step.attempts - 1, 0)

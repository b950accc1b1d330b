"""The agents' own routes: health, heartbeats and termination, and their wider list and PUT."""

from typing import Annotated, Any, Literal
from urllib.parse import unquote

from aws_lambda_powertools.event_handler import Response
from aws_lambda_powertools.event_handler.openapi.exceptions import RequestValidationError
from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field, ValidationError

from orchestrate.api.callers import KeyHolder, User
from orchestrate.api.camel import CamelBody, Percent, Remark, TaskId
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit, page_of
from orchestrate.api.routes.agent_tasks import StatusFilter, page_of_tasks
from orchestrate.api.routes.definitions import After, Fields, IfMatch, reply_with
from orchestrate.api.routing import Routes
from orchestrate.engine.attempts import outside_agents
from orchestrate.engine.control import agents, definitions, run_commands
from orchestrate.engine.workspace import catalog
from orchestrate.model.access import Role
from orchestrate.model.agent_tasks import AgentHealth, AgentStatus, AgentTask, CamelPage
from orchestrate.model.choices import Capability
from orchestrate.model.definitions import Agent
from orchestrate.model.kinds import AGENT
from orchestrate.model.pools import Heartbeat
from orchestrate.model.replies import Page

routes = Routes("agents")


class Registration(CamelBody):
    name: str | None = Field(default=None, max_length=255)
    model: str | None = Field(default=None, max_length=255)
    capabilities: list[str] = Field(default_factory=list, max_length=200)
    max_concurrent_tasks: int = 1
    heartbeat_interval_seconds: float = 30
    stale_threshold_seconds: float = 180


class Beat(CamelBody):
    status: Literal["healthy", "degraded"] = "healthy"
    current_task_id: TaskId | None = Field(default=None, description="Taken, if it is free.")
    progress_percent: Percent | None = None
    current_step: Remark | None = None
    memory_mb: float | None = Field(default=None, ge=0, le=1e12)
    cpu_percent: float | None = Field(default=None, ge=0, le=1e6)


class Termination(CamelBody):
    reason: str | None = None
    graceful: bool = Field(default=True, description="Lets its attempts finish.")


@routes.add("GET", "/agents", Role.VIEWER)
def list_agents(
    user: User,
    status: Annotated[AgentStatus | None, Query()] = None,
    enabled: Annotated[bool | None, Query(alias="coordinatorEnabled")] = None,
    cursor: After = "",
    limit: Limit = DEFAULT_LIMIT,
) -> Page[Fields]:
    """List the agents, in order of id."""

    def fits(fields: dict[str, Any]) -> bool:
        if status is None and enabled is None:
            return True
        health = _health(user, _agent(user, fields["id"]))
        return status in (None, health.status) and enabled in (None, health.coordinator_enabled)

    stored = (
        at.fields for at in catalog.list_(user.services, user.key.workspace, AGENT, after=cursor)
    )
    return page_of(((at["id"], Fields(at) if fits(at) else None) for at in stored), limit)


@routes.add("PUT", "/agents/<id>", Role.OPERATOR, refusals=[412], media_type="application/json")
def replace_agent(user: User, id: str, body: Fields, if_match: IfMatch = None) -> Response[str]:
    """Store the whole agent, whether or not it exists.

    A camelCase body registers an outside agent, and puts a terminated one back in service:
    `name`, `model`, `capabilities` (its skills), `maxConcurrentTasks`, `heartbeatIntervalSeconds`
    and `staleThresholdSeconds`.
    """
    from orchestrate.formats import proposals  # reading needs none of the parsers

    id = unquote(id)
    registration = _registration(body.root)
    fields = _definition_of(registration) if registration else body.root
    propose = proposals.propose_replace(AGENT, id, fields)
    shown = definitions.put(user.services, user.key.workspace, AGENT, propose, if_match=if_match)
    if registration is None:
        return reply_with(shown)
    agents.reinstate(user.services, user.key.workspace, agent := _agent(user, id))
    fields = {"id": agent.id, "status": _health(user, agent).status, "coordinatorEnabled": True}
    return reply_with(
        shown.model_copy(update={"fields": fields | registration.model_dump(by_alias=True)})
    )


@routes.add("GET", "/agents/<agent_id>/health", Role.VIEWER)
def get_agent_health(user: User, agent_id: str) -> AgentHealth:
    """Get what an agent is doing, and when it was last heard from."""
    return _health(user, _agent(user, agent_id))


@routes.add("GET", "/agents/<agent_id>/tasks", Role.VIEWER)
def list_tasks_of_agent(
    user: User,
    agent_id: str,
    status: StatusFilter = None,
    cursor: IdCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> CamelPage[AgentTask]:
    """List those of /agent-tasks that an agent has, or had last. Newest first."""
    return page_of_tasks(user, status, _agent(user, agent_id).id, cursor, limit)


@routes.add("POST", "/agents/<agent_id>/heartbeat", Role.OPERATOR, refusals=[409])
def send_heartbeat(user: User, agent_id: str, body: Beat | None = None) -> AgentHealth:
    """Say that an outside agent is alive, and keep all of its tasks.

    409 says that `currentTaskId` is not this agent's to work on. The heartbeat still counts.
    """
    agent, body = _agent(user, agent_id), body or Beat()
    beat = Heartbeat(
        at=user.services.clock(),
        status=body.status,
        memory_mb=body.memory_mb,
        cpu_percent=body.cpu_percent,
    )
    agents.heartbeat(user.services, user.key.workspace, agent, beat, user.key.actor)
    if body.current_task_id:
        outside_agents.report(
            user.run(body.current_task_id),
            outside_agents.Holder(user.key.actor, agent),
            percent=body.progress_percent,
            text=body.current_step,
        )
    return _health(user, agent)


@routes.add("POST", "/agents/<agent_id>/terminate", Role.OPERATOR)
def terminate_agent(user: User, agent_id: str, body: Termination | None = None) -> AgentHealth:
    """Give an agent no new work. Unless `graceful`, its attempts crash and are retried."""
    agent, body = _agent(user, agent_id), body or Termination()
    agents.terminate(
        user.services,
        user.key.workspace,
        agent,
        user.key.actor,
        graceful=body.graceful,
        reason=run_commands.short_reason(body.reason),
    )
    return _health(user, agent)


@routes.add("POST", "/agents/<agent_id>/reinstate", Role.OPERATOR)
def reinstate_agent(user: User, agent_id: str) -> AgentHealth:
    """Give a terminated agent work again."""
    agents.reinstate(user.services, user.key.workspace, agent := _agent(user, agent_id))
    return _health(user, agent)


def _agent(user: KeyHolder, agent_id: str) -> Agent:
    return agents.find(user.services, user.key.workspace, unquote(agent_id))


def _health(user: KeyHolder, agent: Agent) -> AgentHealth:
    return agents.health_of(user.services, user.key.workspace, agent)


def _registration(fields: dict[str, Any]) -> Registration | None:
    """Parse the body as an outside agent's registration, or return None for a definition.

    Where both could be meant, `capabilities` tells them apart.
    """
    names = {field.alias for field in Registration.model_fields.values()}
    if not (names & set(fields)) - set(Agent.model_fields):
        listed = fields.get("capabilities")
        if not (set(fields) <= names and isinstance(listed, list)):
            return None
        if all(str(name).strip().casefold() in tuple(Capability) for name in listed):
            return None
    try:
        return Registration.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


def _definition_of(registration: Registration) -> dict[str, Any]:
    return registration.model_dump(include={"name", "model"}, exclude_none=True) | {
        "skills": registration.capabilities,
        "max_concurrent_tasks": registration.max_concurrent_tasks,
        "heartbeat_interval": registration.heartbeat_interval_seconds,
        "stale_threshold": registration.stale_threshold_seconds,
    }

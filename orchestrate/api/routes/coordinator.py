"""The admin's routes on the sweep: status, log, and a pass on demand, for the key's workspace."""

from collections import Counter
from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field

from orchestrate.api.callers import KeyHolder, User
from orchestrate.api.camel import CamelBody, page_of_log
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit
from orchestrate.api.routing import Routes
from orchestrate.engine.control import agents
from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.maintenance.sweep import check_runs
from orchestrate.engine.workspace import catalog
from orchestrate.errors import NotFound
from orchestrate.model.access import Role
from orchestrate.model.agent_tasks import Camel, CamelPage, LogEntry, LogLevel, Status
from orchestrate.model.kinds import AGENT
from orchestrate.model.states import RunState
from orchestrate.model.views import Moment
from orchestrate.rules.attempts.deadlines import swept_lately
from orchestrate.rules.reporting.statuses import status_in
from orchestrate.store.runs import unfinished
from orchestrate.store.sweeps import last_pass, read_log

routes = Routes("coordinator")


class Stats(Camel):
    pending_tasks: int
    running_tasks: int
    healthy_agents: int
    stale_agents: int


class CoordinatorStatus(Camel):
    active: bool = Field(description="Whether a sweep ran lately.")
    instance_id: str | None
    workspaces: list[str]
    last_heartbeat: Moment | None
    stats: Stats


class Recovery(CamelBody):
    workspace_id: str | None = Field(default=None, max_length=64, description="The key's own.")


class Recovered(Camel):
    checked_runs: int
    unchecked_runs: int = Field(description="The log says why.")


@routes.add("GET", "/coordinator/status", Role.ADMIN)
def get_coordinator_status(user: User) -> CoordinatorStatus:
    """Get when the sweep last ran, and count the workspace's steps and agents."""
    services, workspace = user.services, user.key.workspace
    last = last_pass(services.table)
    steps: Counter[Status] = Counter()
    for ref in unfinished(services.table, workspace):
        run = user.run(ref.id)
        steps[Status.PENDING] += run.store.run().state is RunState.PENDING
        steps.update(
            status_in(at.state) for at in active_steps_of(run).steps if at.traits.has_attempts
        )
    stored = catalog.current(services, workspace).entries(AGENT).values()
    agent_health = (agents.health_of(services, workspace, at.definition) for at in stored)
    health = Counter(at.health for at in agent_health if at.coordinator_enabled)
    return CoordinatorStatus(
        active=bool(last and swept_lately(last.at, services.clock())),
        instance_id=last.instance if last else None,
        workspaces=[workspace],
        last_heartbeat=last.at if last else None,
        stats=Stats(
            pending_tasks=steps[Status.PENDING],
            running_tasks=steps[Status.ASSIGNED] + steps[Status.RUNNING],
            healthy_agents=health["healthy"],
            stale_agents=health["stale"],
        ),
    )


@routes.add("POST", "/coordinator/recover", Role.ADMIN, refusals=[404])
def recover_now(user: User, body: Recovery | None = None) -> Recovered:
    """Enforce the deadlines of the workspace's runs now, as the next sweep would."""
    runs = list(
        unfinished(user.services.table, _own_workspace(user, body.workspace_id if body else None))
    )
    unchecked = check_runs(user.services, runs, None)
    return Recovered(checked_runs=len(runs) - unchecked, unchecked_runs=unchecked)


@routes.add("GET", "/coordinator/logs", Role.ADMIN, refusals=[404])
def list_coordinator_logs(
    user: User,
    workspace: Annotated[str | None, Query(description="The key's own.")] = None,
    level: Annotated[LogLevel | None, Query()] = None,
    cursor: IdCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> CamelPage[LogEntry]:
    """List what the sweep had to do, or could not do. Newest first."""
    entries = read_log(user.services.table, _own_workspace(user, workspace), cursor)
    return page_of_log(entries, level, limit)


def _own_workspace(user: KeyHolder, requested: str | None) -> str:
    if requested not in (None, user.key.workspace):
        raise NotFound(
            f"This key sees only the workspace '{user.key.workspace}'. Name that or none."
        )
    return user.key.workspace

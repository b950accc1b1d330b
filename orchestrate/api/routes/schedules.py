"""Read a schedule's firings, and pause or resume it."""

from typing import Annotated
from urllib.parse import unquote

from aws_lambda_powertools.event_handler.openapi.params import Query

from orchestrate.api.callers import User
from orchestrate.api.routing import Routes
from orchestrate.engine.triggers import schedules
from orchestrate.model.access import Role
from orchestrate.model.firings import ScheduleStatus
from orchestrate.store.series import FIRINGS_KEPT

routes = Routes("schedules")

Latest = Annotated[int, Query(ge=1, le=FIRINGS_KEPT, description="How many of the latest.")]


@routes.add("GET", "/schedules/<id>/history", Role.VIEWER)
def get_schedule_history(user: User, id: str, limit: Latest = 20) -> ScheduleStatus:
    """Get a schedule's next time, and what became of its latest ones."""
    return schedules.status_of(user.services, user.key.workspace, unquote(id), limit=limit)


@routes.add("POST", "/schedules/<id>/pause", Role.OPERATOR)
def pause_schedule(user: User, id: str) -> ScheduleStatus:
    """Pause a schedule. Its runs that are under way go on."""
    return schedules.set_paused(user.services, user.key.workspace, unquote(id), True)


@routes.add("POST", "/schedules/<id>/resume", Role.OPERATOR)
def resume_schedule(user: User, id: str) -> ScheduleStatus:
    """Resume a schedule, from its next time on."""
    return schedules.set_paused(user.services, user.key.workspace, unquote(id), False)

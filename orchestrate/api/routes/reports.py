"""Reports, plans, exports and costs."""

from typing import Annotated

from aws_lambda_powertools.event_handler.openapi.params import Query

from orchestrate.api.callers import User
from orchestrate.api.routing import Routes
from orchestrate.engine.queries import reports
from orchestrate.model.access import Role
from orchestrate.model.reports import Costs, Exported, Grouping, PlanView, StepReport

routes = Routes("reports")


@routes.add("GET", "/runs/<run_id>/steps/<step_id>/report", Role.VIEWER)
def get_step_report(user: User, run_id: str, step_id: str) -> StepReport:
    """Get a step's prompt, attempts, verdicts, decisions and actions."""
    return reports.step_report(user.run(run_id), step_id)


@routes.add("GET", "/runs/<run_id>/plan", Role.VIEWER)
def get_plan(user: User, run_id: str, step: Annotated[str | None, Query()] = None) -> PlanView:
    """Get the latest version of a run's plan."""
    return reports.plan_of(user.run(run_id), step)


@routes.add("GET", "/runs/<run_id>/export", Role.VIEWER)
def export_run(user: User, run_id: str) -> Exported:
    """Get a run as a workflow."""
    return reports.export(user.run(run_id))


@routes.add("GET", "/costs", Role.VIEWER)
def get_costs(
    user: User,
    by: Annotated[Grouping, Query()] = "run",
    days: Annotated[int, Query(ge=1, le=3660)] = 30,
) -> Costs:
    """Get what the runs of the last days have cost."""
    return reports.costs(user.services, user.key.workspace, by, days)

"""Translate a single-task run's states and events into the terms of the camelCase routes."""

from orchestrate.model.agent_tasks import LogLevel, Status
from orchestrate.model.records import Event, Run, Step
from orchestrate.model.states import RunState
from orchestrate.model.views import EventView

_BY_STATE = {
    "assigned": Status.ASSIGNED,
    "running": Status.RUNNING,
    "continuing": Status.RUNNING,
    "verifying": Status.RUNNING,
    "awaiting_human": Status.PAUSED,
    "paused": Status.PAUSED,
    "budget_exceeded": Status.PAUSED,
    "completed": Status.COMPLETED,
    "failed": Status.FAILED,
    "cancelling": Status.ABORTED,
    "cancelled": Status.ABORTED,
}


def status_in(state: str) -> Status:
    """Return the status for the state of a run or a step."""
    return _BY_STATE.get(state, Status.PENDING)


def status_of(run: Run, step: Step | None) -> Status:
    """Return the status of a single-task run, given its step if it has one yet."""
    if run.state.final and run.card and run.card.archived:
        return Status.ARCHIVED
    if run.state is not RunState.RUNNING:
        return status_in(run.state)
    if step is None or step.round < len(run.redos):
        return Status.PENDING
    # The task counts as running until its run ends, since until then a retry would be refused
    # and a dependent task would still wait.
    return Status.RUNNING if step.state.final else status_in(step.state)


def level_of(event: Event | EventView) -> LogLevel:
    if "escalation" in event.data or event.type == "run_failed":
        return LogLevel.ERROR
    if event.type.endswith(("_overdue", "_warning", "_recovered", "_cancelling", "_cancelled")):
        return LogLevel.WARN
    return LogLevel.INFO if event.step else LogLevel.DEBUG


def message_of(event: Event | EventView) -> str:
    data = event.data.get("escalation", event.data)
    texts = (data.get(name) for name in ("reason", "error", "message", "text"))
    return str(next(filter(None, texts), event.type.replace("_", " ").capitalize() + "."))

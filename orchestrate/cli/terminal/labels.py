"""Short descriptions of steps and events."""

from orchestrate.cli.terminal.output import one_line
from orchestrate.model.states import StepState
from orchestrate.model.views import EventView, InboxEntry, LogView, StepView


def label(entry: EventView | InboxEntry | LogView | StepView) -> str:
    """Return a step's display name, such as `review[2] turn 3`."""
    index = "" if entry.index is None else f"[{entry.index}]"
    return f"{entry.task}{index}" + (f" turn {entry.turn}" if (entry.turn or 0) > 1 else "")


def detail(event: EventView) -> str:
    """Return an event's progress, warning, attempt, retry delay or failure reason on one line."""
    data = event.data
    if event.type == "task_progress":
        return one_line(f"{data['percent']:g}% {data['text']}")
    if event.type == "task_warning":
        return one_line(data["text"])
    notes = []
    if event.state == StepState.RUNNING and data.get("attempt", 1) > 1:
        notes.append(f"attempt {data['attempt']}")
    if "delay" in data:
        notes.append(f"again in {data['delay']:.1f}s:")
    if "escalation" in data:
        notes.append(data["escalation"]["reason"])
    return one_line(" ".join(notes))[:300]

"""Build the report on a run or a step from its steps and events."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from orchestrate.model.records import Spending
from orchestrate.model.reports import AttemptReport, Entry, RunReport, StepReport
from orchestrate.model.views import EventView, RunView, StepView
from orchestrate.rules.costs.spending import added

_DECISIONS = ("approved", "rejected", "answered", "budget_raised")


def report_on_run(run: RunView, events: Iterable[EventView]) -> RunReport:
    by_step: dict[str | None, list[EventView]] = defaultdict(list)
    for event in events:
        by_step[event.step].append(event)
    steps = tuple(report_on_step(step, by_step[step.id]) for step in run.steps)
    return RunReport(
        **dict(run) | {"steps": steps, "decisions": _entries(by_step[None], _DECISIONS)}
    )


def report_on_step(step: StepView, events: Sequence[EventView]) -> StepReport:
    return StepReport(
        step=step,
        attempts=_attempts(events),
        verdicts=_entries(events, ("verified",)),
        decisions=_entries(events, _DECISIONS),
        actions=_entries(events, ("acting",)),
    )


def spending_in(event: EventView) -> Spending:
    """Return the spending that a `task_usage` event records."""
    data = event.data
    return Spending(usd=Decimal(data["cost_usd"]), tokens=data["tokens"], unpriced=data["unpriced"])


def _attempts(events: Sequence[EventView]) -> tuple[AttemptReport, ...]:
    """Group a step's events into one report for each attempt number.

    A continuation, and a launch that used up no attempt, are merged into the attempt with the same
    number.
    """
    attempts: dict[int, dict[str, Any]] = {}
    spent: dict[int, Spending] = defaultdict(Spending)
    latest: dict[str, Any] = {"inputs": {}}
    for event in events:
        data = event.data
        if event.type == "task_assigned":
            latest = attempts.setdefault(data["attempt"], {"number": data["attempt"]})
            latest |= {"agent": data["agent"], "inputs": dict(data.get("inputs", {}))}
            latest |= {"outcome": None, "ended_at": None}
        elif event.type == "task_started":
            latest.setdefault("started_at", event.at)
        elif event.type == "task_read":
            latest["inputs"].setdefault("blackboard", {})[data["key"]] = data["revision"]
        elif event.type == "task_usage":
            spent[data["attempt"]] = added(spent[data["attempt"]], spending_in(event))
        elif "escalation" in data:
            latest |= {"outcome": data["failure"], "escalation": data["escalation"]}
            latest["ended_at"] = latest.get("ended_at") or event.at
        elif event.type in ("task_completed", "task_cancelled", "task_verifying"):
            latest["outcome"] = event.state
            latest["ended_at"] = latest.get("ended_at") or event.at
    return tuple(
        AttemptReport(**fields | spent[number].shown) for number, fields in attempts.items()
    )


def _entries(events: Iterable[EventView], names: Sequence[str]) -> tuple[Entry, ...]:
    return tuple(
        Entry(at=event.at, actor=event.actor, type=name, data=event.data)
        for event in events
        if (name := event.type.partition("_")[2]) in names
    )

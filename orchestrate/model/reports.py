"""Reports, plans and costs, as users read them. All are derived from what is stored, on demand."""

from typing import Any, Literal

from orchestrate.model.definitions import Escalation
from orchestrate.model.records import Record
from orchestrate.model.views import Moment, RunSummary, StepView

Grouping = Literal["run", "agent", "tag", "day"]


class Entry(Record):
    """A verdict, a person's decision or an action, with its event's data."""

    at: Moment
    actor: str
    type: str
    data: dict[str, Any]


class AttemptReport(Record):
    number: int
    agent: str | None = None
    inputs: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    started_at: Moment | None = None
    ended_at: Moment | None = None
    outcome: str | None = None
    escalation: Escalation | None = None
    cost_usd: str = "0.00"
    tokens: int = 0


class StepReport(Record):
    step: StepView
    prompt: str | None = None  # of its latest attempt, in a report on the one step
    attempts: tuple[AttemptReport, ...]
    verdicts: tuple[Entry, ...]
    decisions: tuple[Entry, ...]
    actions: tuple[Entry, ...]


class RunReport(RunSummary):
    result: Any
    decisions: tuple[Entry, ...]
    steps: tuple[StepReport, ...]


class PlanView(Record):
    """One version of the plan for a step."""

    step: str
    task: str
    version: int
    plan: dict[str, Any]
    wait: str | None = None  # the id of the wait for this version's approval, while that lasts


class Exported(Record):
    """A run as a workflow, and what had to be left out of it."""

    workflow: dict[str, Any]
    left_out: tuple[str, ...]


class CostLine(Record):
    """The dollars and tokens spent under one name."""

    name: str
    cost_usd: str
    tokens: int
    unpriced: tuple[str, ...]


class Costs(Record):
    """What runs have cost, a line for each run, agent, tag or day."""

    by: Grouping
    lines: tuple[CostLine, ...]
    total: CostLine

"""Runs as users read them, with `--json`. Fields are only ever added."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, PlainSerializer

from orchestrate.model.choices import Complexity
from orchestrate.model.definitions import Escalation
from orchestrate.model.records import FailureClass, Record, StepProgress, WaitKind
from orchestrate.model.states import RunState, StepState


def _to_the_millisecond(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


Moment = Annotated[AwareDatetime, PlainSerializer(_to_the_millisecond, when_used="json")]


class WaitsFor(Record):
    """What a person is to decide. `id` changes whenever what is asked changes."""

    id: str | None = None  # None only from a server that is too old to give one
    kind: WaitKind | Literal["budget"]
    text: str
    expires_at: Moment | None = None


class StepView(Record):
    """One turn of a task in a run, with its state and result."""

    id: str
    task: str
    turn: int
    index: int | None
    item: Any
    state: StepState
    agent: str | None
    attempts: int
    complexity_level: Complexity | None
    result: Any
    failure: FailureClass | None
    escalation: Escalation | None
    warnings: tuple[str, ...] = ()  # what went wrong without failing it, such as `after_run`
    progress: StepProgress | None
    cost_usd: str = "0.00"
    tokens: int = 0
    unpriced: tuple[str, ...] = ()
    groups: tuple[str, ...]
    foreach: str | None
    parent: str | None = None  # the step that this one works for
    # For that step: helper, verifier or planner. Else clone, setup, merge or resolver.
    role: str | None = None
    commit: str | None = None  # at which its work stands, if the run has a repository
    changed_files: tuple[str, ...] = ()
    commits: Any = None  # with `merge: false`: the commit of each item
    waits_for: WaitsFor | None = None
    created_at: Moment
    started_at: Moment | None
    completed_at: Moment | None


class RunSummary(Record):
    """A run as it is listed: its state and cost, without input, result or steps."""

    id: str
    name: str | None
    state: RunState
    error: str | None
    waits_for: WaitsFor | None = None  # set if the run as a whole waits
    cost_usd: str = "0.00"
    tokens: int = 0
    unpriced: tuple[str, ...] = ()  # models whose cost `cost_usd` lacks
    created_at: Moment
    completed_at: Moment | None


class RunView(RunSummary):
    """A run with its input, result and steps."""

    input: dict[str, Any]
    result: Any
    steps: tuple[StepView, ...]


class EventView(Record):
    """Something that happened in a run. `cursor` gives the order."""

    cursor: int
    type: str
    at: Moment
    actor: str
    run: str
    step: str | None
    task: str | None
    turn: int | None
    index: int | None
    previous_state: str | None
    state: str
    data: dict[str, Any]


class LogView(Record):
    """A piece of an attempt's log: its standard error, and its standard output if it failed."""

    cursor: int
    at: Moment
    step: str
    task: str
    turn: int
    index: int | None
    attempt: int
    text: str


class InboxEntry(Record):
    """A step, or with no `step` a whole run."""

    at: Moment
    run: str
    step: str | None = None
    task: str | None = None
    turn: int | None = None
    index: int | None = None
    state: StepState | RunState
    waits_for: WaitsFor | None = None
    since: Moment | None = None  # when that wait began, or the step failed
    agent: str | None = None
    container: str | None = None
    attempts: int = 0
    failure: FailureClass | None = None
    escalation: Escalation | None = None
    command: str  # the command that a person can run to move it on

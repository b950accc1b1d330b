"""The states of steps and runs, and the one table of legal transitions."""

from enum import StrEnum

from orchestrate.errors import OrchestrateError


class StepState(StrEnum):
    """The state of a step."""

    PENDING = "pending"
    QUEUED = "queued"
    ASSIGNED = "assigned"
    RUNNING = "running"
    CONTINUING = "continuing"
    VERIFYING = "verifying"
    AWAITING_HUMAN = "awaiting_human"
    AWAITING_RETRY = "awaiting_retry"
    PAUSED = "paused"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    SKIPPED = "skipped"

    @property
    def final(self) -> bool:
        """Whether this state is an end: nothing follows it but a retry."""
        return not TRANSITIONS[StepState][self]


class RunState(StrEnum):
    """The state of a run."""

    PENDING = "pending"
    PLANNING = "planning"
    AWAITING_APPROVAL = "awaiting_approval"
    RUNNING = "running"
    PAUSED = "paused"
    BUDGET_EXCEEDED = "budget_exceeded"
    CANCELLING = "cancelling"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def final(self) -> bool:
        """Whether this state is an end: nothing follows it but a retry."""
        return not TRANSITIONS[RunState][self]

    @property
    def moving(self) -> bool:
        """Whether the run's flow may still advance: it has not ended, and is not cancelling."""
        return not self.final and self is not RunState.CANCELLING


def _table(kind: type[StrEnum], **rows: str) -> dict[str, frozenset[str]]:
    """Build a transition table from each state's space-separated successors."""
    return {state: frozenset(map(kind, rows.get(state, "").split())) for state in kind}


TRANSITIONS: dict[type[StrEnum], dict[str, frozenset[str]]] = {
    StepState: _table(
        StepState,
        # A step that needs no container (a group, a bare condition) goes straight to running.
        pending="queued running awaiting_human paused skipped failed cancelled",
        queued="assigned awaiting_human paused failed cancelled",
        assigned="running queued paused awaiting_retry awaiting_human failed cancelled",
        running="completed continuing verifying awaiting_human awaiting_retry queued paused "
        "failed cancelled",
        continuing="assigned queued awaiting_retry awaiting_human paused failed cancelled",
        verifying="completed awaiting_human awaiting_retry failed cancelled",
        awaiting_human="queued paused running completed awaiting_retry failed cancelled",
        awaiting_retry="queued paused failed cancelled",
        paused="queued failed cancelled",
    ),
    RunState: _table(
        RunState,
        pending="planning running paused cancelling failed",
        planning="awaiting_approval running paused budget_exceeded cancelling failed",
        awaiting_approval="planning running paused budget_exceeded completed cancelling failed",
        running="planning awaiting_approval paused budget_exceeded cancelling completed failed",
        paused="pending running awaiting_approval budget_exceeded cancelling completed failed",
        budget_exceeded="planning running awaiting_approval cancelling completed failed",
        cancelling="cancelled failed",
    ),
}

EVENT_NAMES = {"pending": "created", "running": "started", "awaiting_retry": "retrying"}
"""The states whose event has another name than the state."""

# The names of the events that do not announce a state.
_RUN_NOTES = (
    "approved archived budget_raised budget_warning prioritised recovered rejected reopened "
    "replanning retrying warning"
)
_STEP_NOTES = (
    "acting answered approved claimed dismissed model_changed overdue planned progress "
    "read rejected reopened reusing usage verified warning wrote"
)
EVENT_TYPES = frozenset(
    f"{noun}_{EVENT_NAMES.get(name, name)}"
    for noun, names in (
        ("run", [*RunState, *_RUN_NOTES.split()]),
        ("task", [*StepState, *_STEP_NOTES.split()]),
        ("group", [*StepState, "reopened"]),
    )
    for name in names
)
"""Every type of event that a run can have."""


class IllegalTransition(OrchestrateError):
    """A handler tried a change of state that `TRANSITIONS` does not list."""


def check_transition(
    previous: StepState | RunState, new: StepState | RunState, *, retry: bool = False
) -> None:
    """Raise `IllegalTransition` unless the change is legal. Only `retry` reopens a final state."""
    if (
        not (retry and previous.final and new == "pending")
        and new not in TRANSITIONS[type(previous)][previous]
    ):
        raise IllegalTransition(f"{type(previous).__name__} cannot go from {previous} to {new}")

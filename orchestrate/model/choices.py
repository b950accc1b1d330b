"""The enumerations of a workflow file: the values that its fields accept."""

from orchestrate.harnesses.table import HARNESSES
from orchestrate.model.fields import Choice


class TaskType(Choice):
    STANDARD = "standard"
    FOREACH = "foreach"
    GOTO = "goto"
    CONDITION = "condition"


class GroupType(Choice):
    SEQUENTIAL = "Sequential"
    PARALLEL = "Parallel"


class ForeachMode(Choice):
    SEQUENTIAL = "sequential"
    PARALLEL = "parallel"


class TriggerRule(Choice):
    ALL_SUCCESS = "all_success"
    ALL_DONE = "all_done"
    NONE_FAILED = "none_failed"
    ALWAYS = "always"


class DependencyType(Choice):
    DATA = "data"
    ORDERING = "ordering"


class Backoff(Choice):
    EXPONENTIAL = "exponential"
    FIXED = "fixed"


class Jitter(Choice):
    NONE = "none"
    EQUAL = "equal"
    FULL = "full"


class Complexity(Choice):
    """How hard a task is taken to be."""

    LOW = "Low"
    MIDDLE = "Middle"
    HARD = "Hard"
    EXTREM_HARD = "ExtremHard"


class ContainerKind(Choice):
    STANDARD = "standard"
    BROWSER = "browser"


class ChooseRule(Choice):
    SUPERSET = "superset"
    ALL_TAGS = "all_tags"  # another name for superset
    SINGLE_TAG = "single_tag"
    ANY_TAG = "any_tag"
    EXACT = "exact"


class Capability(Choice):
    RETURN_STATUS = "return_status"
    ESCALATION = "escalation"
    CALL_SUBAGENT = "call_subagent"
    WAIT_FOR_SUBAGENTS = "wait_for_subagents"
    PLAN = "plan"
    VERIFY = "verify"


class Harness(Choice):
    COMMAND = "command"  # no harness: the agent runs its own command
    # One member for each row of the table. mypy does not see these, so code cannot single one
    # out: it reads `HARNESSES[harness]`, and tests for any with `harness in HARNESSES`.
    vars().update({name.upper().replace("-", "_"): name for name in HARNESSES})


class Reuse(Choice):
    NONE = "none"
    RUN = "run"


class When(Choice):
    BEFORE = "before"
    AFTER = "after"


class OnTimeout(Choice):
    REJECT = "reject"
    APPROVE = "approve"


class Autonomy(Choice):
    APPROVE = "approve"
    AUTONOMOUS = "autonomous"
    FULL_AUTO = "full_auto"

"""A task's complexity level, from its estimate."""

from orchestrate.model.catalog import Catalog
from orchestrate.model.choices import Complexity, TaskType
from orchestrate.model.definitions import Task, Thresholds
from orchestrate.model.kinds import COMPLEXITY

DEFAULT_THRESHOLDS = Thresholds()
_ASCENDING = list(Complexity)


def _derived(estimate: float | str | None, thresholds: Thresholds) -> Complexity:
    if estimate is None or isinstance(estimate, str):
        return Complexity.EXTREM_HARD
    if estimate <= thresholds.low:
        return Complexity.LOW
    return Complexity.MIDDLE if estimate <= thresholds.middle else Complexity.HARD


def level_of(task: Task, thresholds: Thresholds = DEFAULT_THRESHOLDS) -> Complexity:
    derived = _derived(task.resolve_time_estimate, thresholds)
    return max(derived, task.complexity_level or derived, key=_ASCENDING.index)


def raised(task: Task, thresholds: Thresholds = DEFAULT_THRESHOLDS) -> bool:
    return task.complexity_level not in (None, level_of(task, thresholds))


def thresholds_of(catalog: Catalog) -> Thresholds:
    levels = catalog.entries(COMPLEXITY)
    low, middle = (levels[at].definition.max_minutes for at in (Complexity.LOW, Complexity.MIDDLE))
    return Thresholds.model_construct(low=low, middle=middle)


def too_large(task: Task, thresholds: Thresholds) -> str | None:
    """Why a planner would split the task, if it would. A missing estimate splits nothing."""
    plain = task.task_type is TaskType.STANDARD and not (task.command or task.plan)
    # What is checked or approved as one piece of work stays one.
    if not (plain and task.split and task.prompt) or task.verify or task.approval:
        return None
    if task.complexity_level is Complexity.EXTREM_HARD:
        return "declared ExtremHard"
    hard = _derived(task.resolve_time_estimate, thresholds) is Complexity.HARD
    return "estimated Hard" if hard else None


def why_unsplit(task: Task, thresholds: Thresholds) -> str | None:
    """The warning for such a task where there is no planner."""
    if (cause := too_large(task, thresholds)) is None:
        return None
    return (
        f"task '{task.id}' is {cause}, and runs whole, as there is no planner to split it. "
        "Split it yourself, or write 'split: false'."
    )

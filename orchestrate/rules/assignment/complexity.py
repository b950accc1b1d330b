"""A task's complexity level, and whether the task is large enough for a planner to split."""

from orchestrate.model.catalog import Catalog
from orchestrate.model.choices import Complexity, TaskType
from orchestrate.model.definitions import Task, Thresholds
from orchestrate.model.kinds import COMPLEXITY

DEFAULT_THRESHOLDS = Thresholds()
_ASCENDING = list(Complexity)


def _level_from_estimate(estimate: float | str | None, thresholds: Thresholds) -> Complexity:
    if estimate is None or isinstance(estimate, str):
        return Complexity.EXTREM_HARD
    if estimate <= thresholds.low:
        return Complexity.LOW
    return Complexity.MIDDLE if estimate <= thresholds.middle else Complexity.HARD


def level_of(task: Task, thresholds: Thresholds = DEFAULT_THRESHOLDS) -> Complexity:
    """Return the higher of the task's declared level and the level that its estimate gives."""
    derived = _level_from_estimate(task.resolve_time_estimate, thresholds)
    return max(derived, task.complexity_level or derived, key=_ASCENDING.index)


def raised(task: Task, thresholds: Thresholds = DEFAULT_THRESHOLDS) -> bool:
    """Return whether the task's estimate raises it above its declared level."""
    return task.complexity_level not in (None, level_of(task, thresholds))


def thresholds_of(catalog: Catalog) -> Thresholds:
    levels = catalog.entries(COMPLEXITY)
    low, middle = (levels[at].definition.max_minutes for at in (Complexity.LOW, Complexity.MIDDLE))
    return Thresholds.model_construct(low=low, middle=middle)


def too_large(task: Task, thresholds: Thresholds) -> str | None:
    """Return why a planner would split the task, or None. A missing estimate is not a reason."""
    plain = task.task_type is TaskType.STANDARD and not (task.command or task.plan)
    # A task that is verified or approved as one piece of work is never split.
    if not (plain and task.split and task.prompt) or task.verify or task.approval:
        return None
    if task.complexity_level is Complexity.EXTREM_HARD:
        return "declared ExtremHard"
    hard = _level_from_estimate(task.resolve_time_estimate, thresholds) is Complexity.HARD
    return "estimated Hard" if hard else None


def why_unsplit(task: Task, thresholds: Thresholds) -> str | None:
    """Return the warning for a task that is too large where there is no planner, or None."""
    if (cause := too_large(task, thresholds)) is None:
        return None
    return (
        f"task '{task.id}' is {cause}, and runs whole, as there is no planner to split it. "
        "Split it yourself, or write 'split: false'."
    )

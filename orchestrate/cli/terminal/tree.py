"""A run's steps as a tree. Each task shows its latest turn."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from orchestrate.cli.terminal.output import one_line
from orchestrate.model.states import StepState
from orchestrate.model.views import EventView, StepView

_SYMBOLS = {
    StepState.COMPLETED: "✓",
    StepState.FAILED: "✗",
    StepState.CANCELLED: "■",
    StepState.SKIPPED: "-",
    StepState.RUNNING: "●",
    StepState.AWAITING_RETRY: "↻",
}
_ITEMS_SHOWN = 12
# These run first, although they are created after the steps that need them.
_PREPARATIONS = ("repository.clone", "repository.setup")


@dataclass(frozen=True)
class Line:
    indent: str
    name: str
    state: StepState
    note: str
    warned: bool = False  # it completed, but it or a step under it has a warning

    @property
    def symbol(self) -> str:
        if self.warned:
            return "⚠"
        return _SYMBOLS.get(self.state, "○")


@dataclass
class Branch:
    """A node of the tree: a step, or a group or foreach item, which has no state of its own."""

    name: str
    state: StepState | None = None
    turn: int = 1
    remark: str = ""
    warnings: tuple[str, ...] = ()
    started_at: datetime | None = None
    completed_at: datetime | None = None
    children: dict[str | int, "Branch"] = field(default_factory=dict)

    @property
    def has_warnings(self) -> bool:
        return bool(self.warnings) or any(child.has_warnings for child in self.children.values())

    @property
    def overall_state(self) -> StepState:
        """The step's own state, or else a state that sums up the children."""
        if self.state:
            return self.state
        states = {child.overall_state for child in self.children.values()}
        if not all(state.final for state in states):
            return StepState.RUNNING
        by_precedence = (StepState.FAILED, StepState.CANCELLED, StepState.COMPLETED)
        return next((state for state in by_precedence if state in states), StepState.SKIPPED)


def elapsed(start: datetime, end: datetime | None) -> str:
    """Format the time from `start` to `end`, or to now, such as `4.2s` or `3m 10s`."""
    seconds = ((end or datetime.now(UTC)) - start).total_seconds()
    if seconds < 60:
        return f"{seconds:.1f}s"
    minutes = int(seconds // 60)
    return (
        f"{minutes}m {seconds % 60:.0f}s" if minutes < 60 else f"{minutes // 60}h {minutes % 60}m"
    )


class RunTree:
    """The steps of a run, nested by group and foreach item. Built from steps or from events."""

    def __init__(self) -> None:
        self._root = Branch("")
        self._steps: dict[str, Branch] = {}

    @classmethod
    def of_steps(cls, steps: Iterable[StepView]) -> Self:
        tree = cls()
        for step in steps:
            branch = tree._add(step.id, step.task, step.foreach, step.index, step.groups)
            branch.state, branch.turn, branch.warnings = step.state, step.turn, step.warnings
            branch.started_at, branch.completed_at = step.started_at, step.completed_at
            if step.attempts > 1:
                branch.remark = f"attempt {step.attempts}"
            if step.progress and not step.state.final:
                branch.remark = one_line(f"{step.progress.percent:g}% {step.progress.text}")
        return tree

    def apply(self, event: EventView, remark: str) -> None:
        """Update the tree from an event. Events that are not about a step are ignored."""
        if not (event.step and event.task and event.type.startswith("task_")):
            return
        if event.type == "task_created":
            data = event.data
            self._add(event.step, event.task, data["foreach"], event.index, data["groups"])
        branch = self._steps[event.step]
        if event.type == "task_warning":
            branch.warnings = tuple(dict.fromkeys((*branch.warnings, event.data["text"])))
            return
        if event.type in ("task_retrying", "task_reopened"):
            branch.warnings = ()
        branch.state, branch.turn, branch.remark = StepState(event.state), event.turn or 1, remark
        if event.type == "task_reopened":
            branch.started_at = branch.completed_at = None
        if branch.state is StepState.RUNNING:
            branch.started_at = branch.started_at or event.at
        if branch.state.final:
            branch.completed_at = event.at

    def lines(self) -> Iterator[Line]:
        for branch in sorted(
            self._root.children.values(), key=lambda at: at.name not in _PREPARATIONS
        ):
            yield from _lines(branch, "")

    def _add(
        self, step: str, task: str, foreach: str | None, index: int | None, groups: Sequence[str]
    ) -> Branch:
        parent = self._steps.get(foreach or "", self._root)
        if index is not None:
            parent = parent.children.setdefault(index, Branch(f"[{index}]"))
        for group in groups:
            parent = parent.children.setdefault(group, Branch(group))
        self._steps[step] = parent.children[task] = Branch(task)
        return self._steps[step]


def _lines(branch: Branch, indent: str, suffix: str = "") -> Iterator[Line]:
    """Yield the lines of a branch. A long foreach shows counts, and items that need a look."""
    children = list(branch.children.values())
    if branch.name.startswith("[") and len(children) == 1:
        yield from _lines(children[0], indent, branch.name)
        return
    state = branch.overall_state
    notes = [] if state is StepState.COMPLETED or not branch.state else [str(state)]
    if branch.turn > 1:
        notes.append(f"turn {branch.turn}")
    if branch.started_at:
        notes.append(elapsed(branch.started_at, branch.completed_at))
    if len(children) > _ITEMS_SHOWN and children[0].name.startswith("["):
        counts = Counter(child.overall_state for child in children)
        notes += [f"{number:,} {name}" for name, number in counts.items()]
        if warned := [child for child in children if child.has_warnings]:
            notes.append(f"{len(warned):,} with warnings")
        important = (StepState.RUNNING, StepState.FAILED)
        children = [child for child in children if child.overall_state in important]
        children += [child for child in warned if child.overall_state not in important]
        del children[_ITEMS_SHOWN:]
    notes += [branch.remark, *(f"warning: {one_line(text)}" for text in branch.warnings)]
    marked = state is StepState.COMPLETED and branch.has_warnings
    yield Line(indent, branch.name + suffix, state, ", ".join(filter(None, notes)), marked)
    for child in children:
        yield from _lines(child, indent + "  ")

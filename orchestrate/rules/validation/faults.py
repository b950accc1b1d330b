"""Check a workflow's structure: scopes, cycles, nesting, expressions and snapshots."""

from collections.abc import Iterator
from dataclasses import dataclass

from orchestrate.model import limits
from orchestrate.model.definitions import Workflow
from orchestrate.model.kinds import ITEM
from orchestrate.rules.graphs import digraph
from orchestrate.rules.graphs.layout import Layout, contents_of, links_of
from orchestrate.rules.text.expressions import ExpressionError
from orchestrate.rules.text.nearest import Hints
from orchestrate.rules.text.placeholders import expressions_of
from orchestrate.rules.validation.repository import task_problems
from orchestrate.rules.validation.snapshots import snapshot_problems


@dataclass(frozen=True)
class Fault:
    """A mistake in a workflow, with the definition and the field that it is in."""

    item: str | None  # None is the top level of the file
    field: str
    message: str
    space: str = ITEM  # or the kind of definition that `item` names


def find_faults(workflow: Workflow) -> list[Fault]:
    """Return the workflow's structural faults.

    The caller must have checked that ids are unique and resolve, and that no child is in two
    groups.
    """
    layout = Layout(workflow)
    about_git = [Fault(*problem) for problem in task_problems(layout)]
    if any(fault.item is None for fault in about_git):  # the scopes are then not as they are meant
        return about_git
    return [
        *about_git,
        *_cross_scope_faults(layout),
        *_cycle_faults(layout),
        *_nesting_faults(workflow),
        *_expression_faults(workflow),
        *(Fault(id_, at, f"task '{id_}': {why}") for id_, at, why in snapshot_problems(layout)),
    ]


def _cross_scope_faults(layout: Layout) -> Iterator[Fault]:
    start = layout.workflow.start
    if start is not None and (template := layout.scope_of[start]) is not None:
        yield Fault(
            None,
            "start",
            f"'{start}' runs once per item of a foreach, and cannot begin a run. "
            f"Start at '{layout.users[template][0]}' instead.",
        )
    for item in layout.workflow.items.values():
        for name, target in layout.cross_scope_links(item):
            template = layout.scope_of[target] or layout.scope_of[item.id] or ""
            yield Fault(
                item.id,
                name,
                f"{name} links '{item.id}' to '{target}' across the edge of the foreach template "
                f"'{template}'. A template, its children and all that they point to run once per "
                f"item, so link to and from the foreach '{layout.users[template][0]}' instead.",
            )


def _cycle_faults(layout: Layout) -> Iterator[Fault]:
    for graph in layout.graphs.values():
        for cycle in graph.cycles:
            yield _cycle_fault(layout.workflow, cycle)
    templates = list(layout.users)
    number = {template: at for at, template in enumerate(templates)}
    uses: list[list[int]] = [[] for _ in templates]
    for template, users in layout.users.items():
        for user in users:
            if (scope := layout.scope_of[user]) is not None:
                uses[number[scope]].append(number[template])
    for numbers in digraph.cycles(uses):
        ids = [templates[at] for at in numbers]
        user = next(user for user in layout.users[ids[0]] if layout.scope_of[user] == ids[-1])
        yield Fault(
            user,
            "foreach_template_task_id",
            f"DependencyCycleException: {' -> '.join([user, *ids, user])}. "
            "A foreach cannot run inside its own template: name another one.",
        )


def _cycle_fault(workflow: Workflow, ids: list[str]) -> Fault:
    """Return a cycle's fault, placed at a field that makes one of its links."""
    message = (
        f"DependencyCycleException: {' -> '.join([*ids, ids[0]])}. Each waits for the one before. "
        "Remove one of these links; to repeat work, use a goto."
    )
    for before, after in zip(ids, [*ids[1:], ids[0]], strict=True):
        for name, target in links_of(workflow.items[before]):
            if target == after and name != "children":
                return Fault(before, name, message)
        if any(dependency.id == before for dependency in workflow.items[after].depends_on):
            return Fault(after, "depends_on", message)
    return Fault(ids[0], "id", message)


def _nesting_faults(workflow: Workflow) -> Iterator[Fault]:
    items = list(workflow.items.values())
    number = {item.id: at for at, item in enumerate(items)}
    inside = [[number[inner] for inner in contents_of(item)] for item in items]
    depth = [0] * len(items)
    for at in digraph.finishing_order(inside, range(len(items))):
        if inside[at]:
            depth[at] = 1 + max(depth[inner] for inner in inside[at])
        if depth[at] == limits.NESTING + 1:
            yield Fault(
                items[at].id,
                "id",
                f"Groups and foreach tasks nest more than {limits.NESTING} deep in "
                f"'{items[at].id}'. Flatten some of them.",
            )


def _expression_faults(workflow: Workflow) -> Iterator[Fault]:
    hints = Hints()
    for item in workflow.items.values():
        for name, expression in expressions_of(item):
            where = f"{name} of '{item.id}'"
            try:
                expression.check(workflow.items)
            except ExpressionError as error:
                yield Fault(item.id, name, f"{where}: {error}")
                continue
            for step in sorted(step for step in expression.steps if step not in workflow.items):
                hint = hints.suggest(step, workflow.items)
                remedy = hint or " Name a task or a group of this workflow."
                yield Fault(item.id, name, f"{where} reads the unknown step '{step}'.{remedy}")

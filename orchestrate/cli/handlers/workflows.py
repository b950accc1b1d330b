"""Load workflow files, check them (`validate`), and draw them (`graph`). Nothing is stored.

A drawing is a text outline, a Mermaid flowchart, or JSON nodes and edges.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.terminal.output import counted, print_json, say, warn
from orchestrate.data_folder import data_folder
from orchestrate.formats.load import LoadedWorkflow, load_files
from orchestrate.local import DATABASE
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.choices import GroupType, TaskType
from orchestrate.model.definitions import Group, Task, Workflow
from orchestrate.model.kinds import Kind
from orchestrate.rules.graphs.dependencies import pointers_of
from orchestrate.rules.graphs.layout import contents_of

_POINTER_NAMES = {
    "next": "next",
    "next_task": "next",
    "true_next_task_id": "true",
    "false_next_task_id": "false",
    "goto_target_task_id": "goto",
}


def load(
    files: Sequence[Path],
    start: str | None = None,
    inputs: Sequence[str] = (),
    *,
    needs_tasks: bool = True,
) -> LoadedWorkflow:
    """Load workflow files, with the stored definitions that they refer to, and print warnings."""
    loaded = load_files(
        files,
        start=start,
        inputs=inputs,
        catalog=Catalog(stored_definitions),
        needs_tasks=needs_tasks,
    )
    for warning in loaded.warnings:
        warn(f"Warning: {warning}")
    return loaded


def stored_definitions(kind: Kind) -> dict[str, Entry]:
    """Return the stored definitions of one kind by id, without creating a data folder.

    The loader calls this only for what the files leave undefined.
    """
    from orchestrate.cli.backends.protocol import open_backend

    if not (current_credentials() or (data_folder() / DATABASE).exists()):
        return {}
    with open_backend() as backend:
        stored = backend.definitions(kind.noun)
        return {fields["id"]: Entry(kind, fields["id"], json.dumps(fields)) for fields in stored}


def validate_files(
    files: Sequence[Path], start: str | None, inputs: Sequence[str], *, as_json: bool
) -> None:
    loaded = load(files, start, inputs, needs_tasks=False)
    # These are no warnings here, because the file may be meant for `apply`.
    for note in loaded.unarmed:
        warn(f"Note: {note}")
    tasks, groups = len(loaded.workflow.tasks), len(loaded.workflow.groups)
    if as_json:
        warnings = [asdict(warning) for warning in loaded.warnings]
        print_json({"valid": True, "tasks": tasks, "groups": groups, "warnings": warnings})
    else:
        say(f"Valid: {counted(tasks, 'task')}, {counted(groups, 'group')}.")


def draw_files(files: Sequence[Path], *, mermaid: bool, as_json: bool) -> None:
    workflow = load(files).workflow
    if as_json:
        nodes = [{"id": item.id, "kind": _kind(item)} for item in workflow.items.values()]
        edges = [dict(zip(("from", "to", "kind"), edge, strict=True)) for edge in _edges(workflow)]
        print_json({"nodes": nodes, "edges": edges})
    else:
        say("\n".join(_mermaid(workflow) if mermaid else _outline(workflow)))


def _kind(item: Task | Group) -> str:
    if isinstance(item, Group):
        return f"{item.type.lower()} group"
    return "task" if item.task_type is TaskType.STANDARD else item.task_type


def _purposes(workflow: Workflow, item: Task | Group) -> Iterator[str]:
    """Yield a note for what the item does to the repository, which no edge shows."""
    if workflow.repository and workflow.repository.on_conflict == item.id:
        yield "(on a conflict)"
    if isinstance(item, Task) and item.publish:
        yield "(publish)"


def _edges(workflow: Workflow) -> Iterator[tuple[str, str, str]]:
    """Yield every edge of the workflow as (source, target, kind)."""
    for item in workflow.items.values():
        for name, target in pointers_of(item):
            yield item.id, target, _POINTER_NAMES[name]
        for dependency in item.depends_on:
            yield dependency.id, item.id, "depends_on"
        for inner in contents_of(item):
            yield item.id, inner, "child" if isinstance(item, Group) else "each"
        if isinstance(item, Group) and item.type is GroupType.SEQUENTIAL:
            yield from ((before, after, "then") for before, after in pairwise(item.children))


def _outline(workflow: Workflow) -> Iterator[str]:
    def lines(item: Task | Group, head: str, indent: str) -> Iterator[str]:
        notes = [] if _kind(item) == "task" else [f"({_kind(item)})"]
        notes += _purposes(workflow, item)
        if item.depends_on:
            notes.append("after " + ", ".join(dependency.id for dependency in item.depends_on))
        for name, target in pointers_of(item):
            notes.append(f"{_POINTER_NAMES[name]} → {target}".removeprefix("next "))
        yield "  ".join([head + item.id, *notes])
        # Several foreach tasks may share a template. It is expanded only under the first.
        inner = () if item.id in drawn else contents_of(item)
        drawn.add(item.id)
        for number, id_ in enumerate(inner, 1):
            branch, trunk = ("└─ ", "   ") if number == len(inner) else ("├─ ", "│  ")
            yield from lines(workflow.items[id_], indent + branch, indent + trunk)

    drawn: set[str] = set()
    nested = {inner for item in workflow.items.values() for inner in contents_of(item)}
    for item in workflow.items.values():
        if item.id not in nested:
            yield from lines(item, "", "")


def _mermaid(workflow: Workflow) -> Iterator[str]:
    # Nodes are numbered, because an id such as `end` is a keyword in Mermaid.
    name = {id_: f"n{number}" for number, id_ in enumerate(workflow.items)}

    def lines(item: Task | Group, indent: str) -> Iterator[str]:
        if isinstance(item, Group):
            yield f'{indent}subgraph {name[item.id]}["{item.id} ({item.type.lower()})"]'
            for child in item.children:
                yield from lines(workflow.items[child], indent + "  ")
            yield f"{indent}end"
        else:
            opening, closing = "{}" if item.task_type is TaskType.CONDITION else "[]"
            label = " ".join([item.id, *_purposes(workflow, item)])
            yield f'{indent}{name[item.id]}{opening}"{label}"{closing}'

    yield "flowchart TD"
    children = {child for group in workflow.groups for child in group.children}
    for item in workflow.items.values():
        if item.id not in children:
            yield from lines(item, "  ")
    for source, target, kind in _edges(workflow):
        if kind != "child":
            arrow = "-->" if kind in ("next", "then") else f"-.->|{kind}|"
            yield f"  {name[source]} {arrow} {name[target]}"

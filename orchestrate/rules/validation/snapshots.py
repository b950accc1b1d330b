"""Check that each `restore` names a task that will have saved a snapshot by then."""

from collections.abc import Iterator

from orchestrate.model.definitions import Task
from orchestrate.rules.assignment.matching import has_work
from orchestrate.rules.graphs.layout import Layout
from orchestrate.rules.text.nearest import Hints


def snapshot_problems(layout: Layout) -> Iterator[tuple[str, str, str]]:
    """Yield (task id, field, message) for each `snapshot` or `restore` that cannot work."""
    items, hints = layout.workflow.items, Hints()
    for task in layout.workflow.tasks:
        if (task.snapshot or task.restore) and (task.plan or not has_work(task)):
            field = "snapshot" if task.snapshot else "restore"
            yield task.id, field, f"{field} is for a task that does work itself. Move it to one."
        elif task.restore is None:
            continue
        elif not isinstance(source := items.get(task.restore), Task):
            saving = (at.id for at in layout.workflow.tasks if at.snapshot)
            hint = hints.suggest(task.restore, saving)
            remedy = hint or " Name an earlier task that has `snapshot: true`."
            yield task.id, "restore", f"restore names '{task.restore}', which is no task.{remedy}"
        elif not source.snapshot:
            remedy = "Give it `snapshot: true`."
            yield task.id, "restore", f"'{source.id}' saves no folder to restore. {remedy}"
        elif not _runs_after(layout, task.id, source.id):
            remedy = (
                "Lead from it to this task by next_task or depends_on, and not out of a foreach."
            )
            yield task.id, "restore", f"'{source.id}' does not end before this begins. {remedy}"


def _runs_after(layout: Layout, later: str, source: str) -> bool:
    """Return whether `later` begins only after `source` has ended.

    If `later` is inside a template, every foreach that uses the template must come after `source`.
    """
    scope, pending, seen = layout.scope_of[source], [later], {later}
    graph = layout.graphs[scope]
    start = graph.position[source]
    for id_ in pending:
        if (own := layout.scope_of[id_]) == scope:
            position = graph.position[id_]
            direct = position in graph.nodes[start].followers
            if not (direct or position in graph.after([start]).items):
                return False
        elif own is None or not layout.users[own]:
            return False
        else:
            pending += [user for user in layout.users[own] if user not in seen]
            seen.update(layout.users[own])
    return True

"""A workflow split into scopes: the top level, and one for each foreach template."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from orchestrate.model.choices import DependencyType
from orchestrate.model.definitions import Dependency, Group, Task, Workflow
from orchestrate.rules.graphs.dependencies import Graph, pointers_of

Template = str | None
"""Names a scope by its template's id. None is the top level."""


def links_of(item: Task | Group) -> Iterator[tuple[str, str]]:
    """Yield the item's pointers and children as (field, id). Such links stay within one scope."""
    yield from pointers_of(item)
    if isinstance(item, Group):
        yield from (("children", child) for child in item.children)


def contents_of(item: Task | Group) -> tuple[str, ...]:
    """Return the ids of a group's children, or the id of a foreach's template."""
    if isinstance(item, Group):
        return item.children
    return (item.foreach_template_task_id,) if item.foreach_template_task_id else ()


class Layout:
    """Which scope each item of a workflow belongs to, and the graph of each scope."""

    def __init__(self, workflow: Workflow) -> None:
        self.workflow = workflow
        self.users: dict[str, list[str]] = {}
        """The foreach tasks that use each template. The task that resolves conflicts has none."""
        if workflow.repository and workflow.repository.on_conflict in workflow.items:
            self.users[workflow.repository.on_conflict or ""] = []
        for task in workflow.tasks:
            if task.foreach_template_task_id:
                self.users.setdefault(task.foreach_template_task_id, []).append(task.id)
        self.scope_of: dict[str, Template] = dict.fromkeys(workflow.items)
        self.scope_of.update({template: template for template in self.users})
        for template in self.users:
            self._assign_to_scope(template)

    @cached_property
    def graphs(self) -> dict[Template, Graph]:
        """The graph of each scope, by template. Links that cross scopes are left out."""
        members: dict[Template, list[Task | Group]] = {None: []}
        for item in self.workflow.items.values():
            members.setdefault(self.scope_of[item.id], []).append(self._within_scope(item))
        start = self.workflow.start
        if start is not None and self.scope_of[start] is not None:
            start = None
        dependencies = self._dependencies()
        return {
            template: Graph(items, dependencies, template or start)
            for template, items in members.items()
        }

    def cross_scope_links(self, item: Task | Group) -> list[tuple[str, str]]:
        home = self.scope_of[item.id]
        return [(name, target) for name, target in links_of(item) if self.scope_of[target] != home]

    def representatives(self, item: str, scope: Template) -> list[str]:
        """Return what stands for the item in `scope`: itself, or a foreach that it runs under."""
        return [at for at in self._with_enclosing_foreaches(item) if self.scope_of[at] == scope]

    def _assign_to_scope(self, template: str) -> None:
        """Put everything that the template links to, directly or not, in the template's scope."""
        pending = [template]
        while pending:
            for _, target in links_of(self.workflow.items[pending.pop()]):
                if self.scope_of[target] is None and target not in self.users[template]:
                    self.scope_of[target] = template
                    pending.append(target)

    def _within_scope(self, item: Task | Group) -> Task | Group:
        """Return the item without its links to other scopes."""
        if not (links := self.cross_scope_links(item)):
            return item
        return item.model_copy(
            update={name: () if name == "children" else None for name, _ in links}
        )

    def _dependencies(self) -> dict[str, list[Dependency]]:
        """Return each item's dependencies, rewritten so that none crosses scopes.

        A dependency into or out of a template moves to the foreach that uses the template.
        """
        by_waiter: dict[str, list[Dependency]] = defaultdict(list)
        for item in self.workflow.items.values():
            for dependency in item.depends_on:
                for waiter, awaited in self._pairs_in_one_scope(item.id, dependency.id):
                    kind = dependency.type if waiter == item.id else DependencyType.ORDERING
                    by_waiter[waiter].append(Dependency.model_construct(id=awaited, type=kind))
        return by_waiter

    def _pairs_in_one_scope(self, waiter: str, awaited: str) -> list[tuple[str, str]]:
        """Return the (waiter, awaited) pairs that stand for a dependency within single scopes."""
        if self.scope_of[waiter] == self.scope_of[awaited]:
            return [(waiter, awaited)]
        others = self._with_enclosing_foreaches(awaited)
        pairs = [
            (mine, theirs)
            for mine in self._with_enclosing_foreaches(waiter)
            for theirs in others
            if self.scope_of[mine] == self.scope_of[theirs]
        ]
        # Further out, both lie inside the same foreach, which must not wait for itself.
        return [(mine, theirs) for mine, theirs in pairs if mine != theirs] or pairs[:1]

    def _with_enclosing_foreaches(self, item: str) -> list[str]:
        """Return the item, and every foreach that it runs under."""
        ids = [item]
        for inner in ids:
            if (template := self.scope_of[inner]) is not None:
                ids += [user for user in self.users[template] if user not in ids]
        return ids

"""A workflow cut into scopes: the top level, and one for each foreach template."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

from orchestrate.model.choices import DependencyType
from orchestrate.model.definitions import Dependency, Group, Task, Workflow
from orchestrate.rules.graphs.dependencies import Graph, pointers_of

Template = str | None
"""Names a scope by its template's id. None is the top level."""


def links_of(item: Task | Group) -> Iterator[tuple[str, str]]:
    """Pointers and children: the links that keep two items in one scope."""
    yield from pointers_of(item)
    if isinstance(item, Group):
        yield from (("children", child) for child in item.children)


def contents_of(item: Task | Group) -> tuple[str, ...]:
    """A group's children, or a foreach's template."""
    if isinstance(item, Group):
        return item.children
    return (item.foreach_template_task_id,) if item.foreach_template_task_id else ()


class Layout:
    def __init__(self, workflow: Workflow) -> None:
        self.workflow = workflow
        self.users: dict[str, list[str]] = {}
        """The foreach tasks that use each template."""
        for task in workflow.tasks:
            if task.foreach_template_task_id:
                self.users.setdefault(task.foreach_template_task_id, []).append(task.id)
        self.scope_of: dict[str, Template] = dict.fromkeys(workflow.items)
        self.scope_of.update({template: template for template in self.users})
        for template in self.users:
            self._claim_for(template)

    @cached_property
    def graphs(self) -> dict[Template, Graph]:
        """Links that cross scopes have no place in a graph, and are left out."""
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

    def crossings(self, item: Task | Group) -> list[tuple[str, str]]:
        home = self.scope_of[item.id]
        return [(name, target) for name, target in links_of(item) if self.scope_of[target] != home]

    def stand_in(self, item: str, scope: Template) -> list[str]:
        """The item, or the foreach tasks that it runs under, as far as they are in this scope."""
        return [at for at in self._stand_ins(item) if self.scope_of[at] == scope]

    def _claim_for(self, template: str) -> None:
        pending = [template]
        while pending:
            for _, target in links_of(self.workflow.items[pending.pop()]):
                if self.scope_of[target] is None and target not in self.users[template]:
                    self.scope_of[target] = template
                    pending.append(target)

    def _within_scope(self, item: Task | Group) -> Task | Group:
        if not (crossings := self.crossings(item)):
            return item
        return item.model_copy(
            update={name: () if name == "children" else None for name, _ in crossings}
        )

    def _dependencies(self) -> dict[str, list[Dependency]]:
        """A dependency into or out of a template becomes one of the foreach that uses it."""
        found: dict[str, list[Dependency]] = defaultdict(list)
        for item in self.workflow.items.values():
            for dependency in item.depends_on:
                for waiter, awaited in self._meeting_points(item.id, dependency.id):
                    kind = dependency.type if waiter == item.id else DependencyType.ORDERING
                    found[waiter].append(Dependency.model_construct(id=awaited, type=kind))
        return found

    def _meeting_points(self, waiter: str, awaited: str) -> list[tuple[str, str]]:
        if self.scope_of[waiter] == self.scope_of[awaited]:
            return [(waiter, awaited)]
        others = self._stand_ins(awaited)
        pairs = [
            (mine, theirs)
            for mine in self._stand_ins(waiter)
            for theirs in others
            if self.scope_of[mine] == self.scope_of[theirs]
        ]
        # Further out, both lie inside the same foreach, which must not wait for itself.
        return [(mine, theirs) for mine, theirs in pairs if mine != theirs] or pairs[:1]

    def _stand_ins(self, item: str) -> list[str]:
        """The item, and every foreach that it runs under."""
        found = [item]
        for inner in found:
            if (template := self.scope_of[inner]) is not None:
                found += [user for user in self.users[template] if user not in found]
        return found

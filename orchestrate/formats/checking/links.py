"""Links tasks and groups: references, children, and the shorthands `group_id` and `previous`."""

from itertools import pairwise

from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.checking.references import References
from orchestrate.formats.parsing.nodes import Map, Node, located, one_or_many
from orchestrate.formats.parsing.report import Report
from orchestrate.model.choices import GroupType
from orchestrate.model.fields import identifier
from orchestrate.model.kinds import GROUP, TASK

_NEXT = {"task": "next_task", "group": "next"}
_PREVIOUS = {"task": "previous_task", "group": "previous"}
_FORWARD = ("next_task", "next", "true_next_task_id", "false_next_task_id", "goto_target_task_id")


def link(drafts: list[Draft], items: dict[str, Draft], report: Report) -> list[Draft]:
    """Fill in the references of `drafts`, and return the groups that `group_id` created.

    `items` holds the first draft of each id, and gains the created groups. The references of a
    duplicate are only checked.
    """
    linker = _Linker(items, report)
    joining = [(task, linker.group_of(task)) for task in drafts if task.kind is TASK]
    linker.keep_stored_children({task.id: group for task, group in joining if group})
    for draft in drafts:
        linker.resolve_references(draft)
    for task, group in joining:
        if group:
            linker.append(task, group)
    linker.write_children()
    linker.link_previous(drafts)
    return linker.created


class _Linker:
    def __init__(self, items: dict[str, Draft], report: Report) -> None:
        self.created: list[Draft] = []
        self._items = items
        self._report = report
        self._references = References(items, report)
        self._groups = [name for name, item in items.items() if item.kind is GROUP]
        self._parents: dict[Draft, tuple[Draft, Node]] = {}
        self._children: dict[Draft, list[Draft]] = {}

    def group_of(self, task: Draft) -> Draft | None:
        """Return the group that the task's `group_id` names, creating it if it does not exist."""
        subject = f"{task.label}: group_id"
        node = task.source.get("group_id")
        if node is None or (name := self._references.read_id(node, subject)) is None:
            return None
        if name.text not in self._items:
            try:
                self._create_group(identifier(name.text), name, subject)
            except ValueError as error:
                self._report.bad_value(name, subject, str(error))
                return None
        group = self._items[name.text]
        if group.kind is not GROUP:
            self._report.problem(name, f"{subject} names {group.label}. Name a group instead.")
            return None
        self._references.check_kind(node, group, subject)
        return group

    def _create_group(self, name: str, place: Node, subject: str) -> None:
        hint = self._report.suggest(name, self._groups)
        self._report.warning(
            place,
            f"{subject} names no defined group, so sequential group '{name}' is created.{hint}",
        )
        group = Draft(GROUP, Map(place.file, place.at), f"group '{name}'", name, {"id": name})
        self._items[name] = group
        self.created.append(group)

    def keep_stored_children(self, joining: dict[str | None, Draft]) -> None:
        """Give stored groups their children, except those that `group_id` moves elsewhere."""
        for group in self._items.values():
            if group.stored and group.kind is GROUP:
                self._children[group] = []
                for child in group.values["children"]:
                    if joining.get(child, group) is group:
                        self._add_child(group, self._items[child], group.source)

    def resolve_references(self, draft: Draft) -> None:
        for name in draft.kind.references:
            if (node := draft.source.get(name)) is None:
                continue
            subject = f"{draft.label}: {name}"
            if name == "depends_on":
                draft.values[name] = self._references.dependencies(node, subject)
            elif name == "children":
                for entry in one_or_many(node):
                    child = self._references.resolve(entry, subject)
                    if child and self._owns_its_id(draft):
                        self._add_child(draft, child, entry)
            elif target := self._references.resolve(node, subject):
                draft.values[name] = target.id

    def append(self, task: Draft, group: Draft) -> None:
        already = task in self._parents and self._parents[task][0] is group
        if self._owns_its_id(task) and not already:
            self._add_child(group, task, task.place("group_id"))

    def _owns_its_id(self, draft: Draft) -> bool:
        return draft.id is not None and self._items[draft.id] is draft

    def _add_child(self, group: Draft, child: Draft, place: Node) -> None:
        if child not in self._parents:
            self._parents[child] = group, place
            self._children.setdefault(group, []).append(child)
            return
        first, first_place = self._parents[child]
        if first is group:
            message = f"is twice a child of {group.label}, first at {located(first_place)}"
        else:
            message = f"is a child of both {first.label} ({located(first_place)}) and {group.label}"
        self._report.problem(
            place, f"{child.label} {message}. An item has one place in one group: remove the other."
        )

    def write_children(self) -> None:
        for group, children in self._children.items():
            group.values["children"] = tuple(child.id for child in children)

    def link_previous(self, drafts: list[Draft]) -> None:
        """Turn each `previous` into a forward link on the earlier item, unless it has that link."""
        siblings = {
            pair
            for group, children in self._children.items()
            if group.values.get("type") is not GroupType.PARALLEL
            for pair in pairwise(children)
        }
        # Computed before any link is made, so that the order of the file does not matter.
        predecessors = {
            draft.values[_NEXT[draft.kind.noun]]: draft
            for draft in self._items.values()
            if _NEXT[draft.kind.noun] in draft.values
        }
        for draft in drafts:
            key = _PREVIOUS[draft.kind.noun]
            if (node := draft.source.get(key)) is None:
                continue
            before = self._references.resolve(node, f"{draft.label}: {key}")
            if before and self._owns_its_id(draft) and (before, draft) not in siblings:
                self._link(before, draft, node, predecessors.get(draft.id))

    def _link(self, before: Draft, draft: Draft, place: Node, predecessor: Draft | None) -> None:
        if any(before.values.get(name) == draft.id for name in _FORWARD):
            return
        next_field = _NEXT[before.kind.noun]
        claim = f"{draft.label}: {_PREVIOUS[draft.kind.noun]} names {before.label}"
        if next_field in before.values:
            self._report.problem(
                place,
                f"{claim}, which is followed by '{before.values[next_field]}' instead "
                f"({located(before.place(next_field))}). "
                "Correct one of the two, or use depends_on to have several items follow one.",
            )
        elif not before.lacks(next_field):
            return  # Its own link is invalid, and may have been meant to lead here.
        elif predecessor:
            self._report.problem(
                place,
                f"{claim}, but it is {predecessor.label} that leads here "
                f"({located(predecessor.place(_NEXT[predecessor.kind.noun]))}). "
                "Correct one of the two, or use depends_on to wait for several items.",
            )
        else:
            before.values[next_field], before.origins[next_field] = draft.id, place

"""Resolves references to tasks and groups, and reports and drops the unknown ones."""

from orchestrate.formats.checking.drafts import Draft, check_keys
from orchestrate.formats.checking.typed import read_typed
from orchestrate.formats.parsing.nodes import Map, Node, Scalar, is_empty, one_or_many, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.model.choices import DependencyType
from orchestrate.model.definitions import Dependency

_FORMS = "write one id, or {child_id: ID, kind: task}"
_ID_KEYS = ("child_id", "id")


class References:
    def __init__(self, items: dict[str, Draft], report: Report) -> None:
        self._items = items
        self._report = report

    def named(self, name: str, place: Node | None, subject: str) -> Draft | None:
        """Return the item with this id, or report that there is none."""
        if name not in self._items and not self._report.partial:
            hint = self._report.suggest(name, self._items) or " Define it, or correct the id."
            self._report.problem(
                place, f"{subject} names {quoted(name)}, which is no task or group.{hint}"
            )
        return self._items.get(name)

    def resolve(self, node: Node, subject: str, extra_keys: tuple[str, ...] = ()) -> Draft | None:
        """Return the item that a reference names. Its map form may also have `extra_keys`."""
        if (name := self.read_id(node, subject, extra_keys)) is None:
            return None
        target = self.named(name.text, name, subject)
        self.check_kind(node, target, subject)
        return target

    def read_id(self, node: Node, subject: str, extra_keys: tuple[str, ...] = ()) -> Scalar | None:
        """Return the id's node from a reference, written as an id or as a map."""
        if isinstance(node, Map):
            intended = check_keys(node, (*_ID_KEYS, "kind", *extra_keys), subject, self._report)
            names = [name for key in _ID_KEYS if (name := node.get(key))]
            if len(names) != 1:
                if names or intended.isdisjoint(_ID_KEYS):
                    self._report.problem(node, f"{subject} must name one item: {_FORMS}.")
                return None
            node = names[0]
        if isinstance(node, Scalar) and not is_empty(node):
            return node
        self._report.bad_value(node, subject, _FORMS)
        return None

    def check_kind(self, node: Node, target: Draft | None, subject: str) -> None:
        """Report a reference whose `kind` is invalid or does not match its target."""
        if not isinstance(node, Map) or (kind := node.get("kind")) is None:
            return
        noun = kind.text.lower() if isinstance(kind, Scalar) else None
        if noun not in ("task", "group"):
            self._report.bad_value(kind, f"{subject}: kind", "write task or group")
        elif target and target.kind.noun != noun:
            self._report.problem(
                kind,
                f"{subject} has kind {noun}, but names {target.label}. "
                "Correct the kind, or leave it out.",
            )

    def dependencies(self, node: Node, subject: str) -> tuple[Dependency, ...]:
        dependencies = []
        for entry in one_or_many(node):
            target = self.resolve(entry, subject, extra_keys=("type",))
            chosen = None
            if isinstance(entry, Map) and (written := entry.get("type")):
                chosen = read_typed(Dependency, "type", written, f"{subject}: type", self._report)
            if target:
                type_ = chosen or DependencyType.DATA
                dependencies.append(Dependency.model_construct(id=target.values["id"], type=type_))
        return tuple(dependencies)

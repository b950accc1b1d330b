"""Reads a manifest's fields and tracks which were used, so that the rest can be reported."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from orchestrate.formats.checking.typed import read_text_value, read_typed
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar, is_null
from orchestrate.formats.parsing.report import Report
from orchestrate.model.definitions import Definition

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Field:
    """One place in a manifest. Its `node` is None if nothing is written there."""

    node: Node | None
    report: Report
    label: str = ""  # names the manifest in messages
    path: Path = ()
    key: Node | None = None
    # The values that were imported, and the maps and lists that were looked into. All fields of a
    # manifest share these sets. They hold paths, because YAML aliases share their nodes.
    taken: set[Path] = field(default_factory=set)
    opened: set[Path] = field(default_factory=set)

    def __bool__(self) -> bool:
        return self.node is not None

    def __getitem__(self, name: str) -> "Field":
        self.opened.add(self.path)
        if self.node and not isinstance(self.node, Map):
            self.report.bad_value(self.node, self.subject, "write a map")
        key, node = None, None
        if isinstance(self.node, Map) and name in self.node.pairs:
            key, node = self.node.pairs[name][0], self.node.get(name)
        return replace(self, node=node, path=(*self.path, name), key=key)

    @property
    def subject(self) -> str:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return ": ".join(filter(None, [self.label, "".join(steps).removeprefix(".")]))

    def names(self) -> list[str]:
        self.opened.add(self.path)
        return list(self.node.pairs) if isinstance(self.node, Map) else []

    def members(self) -> list["Field"]:
        self.opened.add(self.path)
        if self.node and not isinstance(self.node, List):
            self.report.bad_value(self.node, self.subject, "write a list")
        nodes = self.node.members if isinstance(self.node, List) else []
        return [
            replace(self, node=node, path=(*self.path, index), key=None)
            for index, node in enumerate(nodes)
        ]

    def peek(self) -> str:
        """Return the field's text without marking it as imported."""
        return self.node.text.strip() if isinstance(self.node, Scalar) else ""

    def text(self) -> str | None:
        """Return the field's text, and mark it as imported."""
        self.taken.add(self.path)
        return read_text_value(self.node, self.subject, self.report) if self.node else None

    def validated(self, model: type[Definition], name: str) -> Any:
        """Validate the value for the field `name` of `model`, and return it as it was spelled."""
        if not self.node or not (text := self.text()):
            return None
        value = read_typed(model, name, self.node, self.subject, self.report)
        if isinstance(value, bool):
            return value
        return int(text) if isinstance(value, int | float) and text.isdecimal() else text

    def take_if(self, *accepted: str) -> bool:
        """Mark the field as imported if its value is one of `accepted`, and return whether it is.

        This suits a value that needs no field, because it describes what Orchestrate does anyway.
        """
        if matches := self.peek().lower() in accepted:
            self.text()
        return matches

    def refuse(self, message: str) -> None:
        self.report.problem(self.key or self.node, f"{self.subject} {message}")

    def warn(self, message: str) -> None:
        self.report.warning(self.key or self.node, f"{self.subject} {message}")

    def unread(self) -> Iterator["Field"]:
        """Yield the outermost fields, from this one down, that were not imported."""
        if self.node is None or is_null(self.node) or self.path in self.taken:
            return
        if self.path not in self.opened or isinstance(self.node, Scalar):
            yield self
        elif isinstance(self.node, List):
            for member in self.members():
                yield from member.unread()
        else:
            for name in self.names():
                yield from self[name].unread()


def without_empty(**values: Any) -> dict[str, Any]:
    """Return the given fields, less the empty ones."""
    return {name: value for name, value in values.items() if value not in (None, "", [], {})}

"""Reads one definition field by field, so that one bad field does not hide the others."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from orchestrate.formats.checking.keys import LISTS, PARTS, SETTINGS, SHORT_PARTS
from orchestrate.formats.checking.typed import read_typed
from orchestrate.formats.parsing.freeform import free_value
from orchestrate.formats.parsing.nodes import Map, Node, Scalar, is_empty, is_null, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.text import ODD_SPACE
from orchestrate.model.catalog import FREE_FIELDS
from orchestrate.model.definitions import Definition, Timing
from orchestrate.model.fields import slug
from orchestrate.model.kinds import TARGET, Kind
from orchestrate.model.schedules import spelled_out


@dataclass(slots=True, eq=False)
class Draft:
    """A definition that is being read: its source nodes, and the values validated so far."""

    kind: Kind
    source: Map
    label: str
    # The id as written, even if invalid, so that references to it cause no second error.
    id: str | None = None
    # The fields that passed validation.
    values: dict[str, Any] = field(default_factory=dict)
    # The keys that misspelt ones probably stand for. They are not reported as missing.
    misspelt: Collection[str] = ()
    # Where a field came from, if not from a key of its own name.
    origins: dict[str, Node] = field(default_factory=dict)
    # The stored definition that it stands for, if the file does not have it.
    stored: Definition | None = None

    def wrote(self, name: str) -> bool:
        """Return whether the source gives this field a value, valid or not."""
        return self.source.get(name) is not None

    def lacks(self, name: str) -> bool:
        """Return whether the field is certainly missing: not misspelt or lost in a failed merge."""
        return not (self.wrote(name) or name in self.misspelt or self.source.incomplete)

    def place(self, name: str) -> Node:
        """Return the node at which to report a problem with this field."""
        if name in self.origins:
            return self.origins[name]
        return self.source.pairs[name][0] if name in self.source.pairs else self.source

    def build(self) -> Definition:
        # Each value has passed its field's checks. Rules that span fields are the loader's.
        return self.kind.model.model_construct(**self.values)


def read_draft(kind: Kind, source: Map, report: Report) -> Draft:
    """Read a definition's fields and report the invalid and missing ones.

    References to other items are resolved later.
    """
    written = source.get("id")
    name = source.get(kind.id_from)
    id_ = None
    if isinstance(written, Scalar):
        id_ = written.text
    elif written is None and isinstance(name, Scalar):
        id_ = slug(name.text) or None
    label = kind.noun if id_ is None else f"{kind.noun} {quoted(id_)}"
    draft = Draft(kind, source, label, id_)
    _read_fields(draft, report)
    if id_ is not None:
        draft.values.setdefault("id", id_)
    elif draft.lacks("id") and (name is None or isinstance(name, Scalar)):
        report.problem(source, f"this {kind.noun} has no id. Give it one, such as 'id: build'.")
    for key in filter(draft.lacks, _required(kind)):
        if key != "id":
            report.problem(source, f"{label} has no '{key}'. Add it.")
    return draft


@cache
def _required(kind: Kind) -> list[str]:
    return [name for name, each in kind.model.model_fields.items() if each.is_required()]


def check_keys(source: Map, known: Collection[str], label: str, report: Report) -> set[str]:
    """Report the keys that do not belong, and return those that they probably stand for."""
    intended: set[str] = set()
    for name, (key, value) in source.pairs.items():
        if name in known:
            continue
        hint = report.suggest(name, known)
        intended.update(candidate for candidate in known if f"'{candidate}'" in hint)
        if ODD_SPACE.search(name):
            hint = " It holds a no-break space, or one like it. Remove that."
        hint = hint or _hint_for_stray_key(name, value, known)
        report.problem(key, f"{label}: unknown field {quoted(name)}.{hint}")
    return intended


def _hint_for_stray_key(name: str, value: Node, known: Collection[str]) -> str:
    if is_empty(value):
        return " Remove it, or if it is the rest of a value with a comma, put that value in quotes."
    if name in SETTINGS:
        return " It belongs to the workflow: write it at the top level, beside 'tasks'."
    for key, kind in LISTS.items():
        if name in kind.keys:
            return f" It is a field of a {kind.noun}: remove it, or move it under '{key}'."
    return f" Remove it, or use one of: {', '.join(known)}."


def _read_fields(draft: Draft, report: Report) -> None:
    kind = draft.kind
    draft.misspelt = check_keys(draft.source, kind.keys, draft.label, report)
    for name, (_, node) in draft.source.pairs.items():
        deferred = name in (*kind.references, *kind.shorthands) or kind.refers.get(name) == TARGET
        if name in kind.keys and not deferred and not is_null(node):
            value = _read_field(kind, name, node, f"{draft.label}: {name}", report)
            if value is not None:
                draft.values[name] = value


def _read_field(kind: Kind, name: str, node: Node, subject: str, report: Report) -> Any:
    if name == "schedule" and isinstance(node, Scalar):
        return _read_schedule_text(node, subject, report)
    if name in PARTS:
        return read_part(PARTS[name], node, subject, report)
    if name in FREE_FIELDS or (name == "event" and isinstance(node, Map)):
        if isinstance(node, Map):
            return free_value(node, report)
        report.bad_value(node, subject, "write a map of names to values")
        return None
    return read_typed(kind.model, name, node, subject, report)


def _read_schedule_text(node: Scalar, subject: str, report: Report) -> Timing | None:
    try:
        [(name, text)] = spelled_out(node.text).items()
    except ValueError as error:
        report.bad_value(node, subject, str(error))
        return None
    value = read_typed(Timing, name, Scalar(node.file, node.at, text, False), subject, report)
    return None if value is None else Timing.model_construct(**{name: value})


def read_part(kind: Kind, node: Node, subject: str, report: Report) -> Definition | None:
    """Read a nested definition, such as `retry`. Return None if it cannot be built."""
    if isinstance(node, Scalar) and (name := SHORT_PARTS.get(kind.noun)):
        value = read_typed(kind.model, name, node, subject, report)
        return None if value is None else kind.model.model_construct(**{name: value})
    if not isinstance(node, Map):
        report.bad_value(node, subject, f"write a map with any of {', '.join(kind.keys)}")
        return None
    part = Draft(kind, node, subject)
    _read_fields(part, report)
    required = _required(kind)
    for name in filter(part.lacks, required):
        report.problem(node, f"{subject} has no '{name}'. Add it.")
    return part.build() if all(name in part.values for name in required) else None

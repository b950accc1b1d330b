"""A workspace's stored definitions at one moment, and changes to them."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field

from orchestrate.errors import Problem
from orchestrate.model import jsontext
from orchestrate.model.access import WORKSPACE_NAME
from orchestrate.model.choices import Complexity
from orchestrate.model.definitions import Definition, Tag, Thresholds, Workflow
from orchestrate.model.fields import BUILT_IN_TAGS, Id, OneOrMany
from orchestrate.model.kinds import COMPLEXITY, TAG, Kind
from orchestrate.model.records import Record

FREE_FIELDS = ("metadata", "input", "output_schema")
"""Fields that hold any JSON, in which a decimal keeps its spelling."""


def _digest(text: str) -> str:
    if not re.fullmatch("[0-9a-f]{64}", text):
        raise ValueError("write the SHA-256 of a tar.gz that was sent by POST /uploads")
    return text


def _workspace_name(text: str) -> str:
    if not re.fullmatch(WORKSPACE_NAME, text):
        raise ValueError(
            "use up to 63 lower-case letters, digits, '_' and '-', and a letter or a digit first"
        )
    return text


class StoredWorkflow(Workflow):
    """Has tasks and groups of its own, or else `includes` stored ones."""

    id: Id
    input: dict[str, Any] = Field(default_factory=dict)
    files: Annotated[str, AfterValidator(_digest)] | None = None
    includes: Annotated[tuple[Id, ...], OneOrMany] = ()


class Level(Definition):
    id: Complexity
    max_minutes: float | None = Field(default=None, ge=0, le=500_000)


class Workspace(Definition):
    id: Annotated[str, AfterValidator(_workspace_name)]
    name: str | None = None


def plain(definition: Definition) -> dict[str, Any]:
    """Return a definition as JSON data, without the fields that have their defaults."""
    fields = definition.model_dump(mode="json", exclude_defaults=True)
    for name, value in definition:
        if name in fields and name in FREE_FIELDS:
            fields[name] = value
        elif name in fields and isinstance(value, Definition) and isinstance(fields[name], dict):
            fields[name] = plain(value)
    return fields


@dataclass(frozen=True)
class Entry:
    """One stored definition. It is parsed only when needed, which most entries never are."""

    kind: Kind
    id: str
    text: str
    revision: int = 0  # of the catalogue that last changed it; 0 if it is not stored

    @classmethod
    def of(cls, kind: Kind, definition: Definition) -> Self:
        fields = plain(definition)
        return cls(kind, fields["id"], jsontext.dumps(fields))

    @property
    def fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = jsontext.loads(self.text)
        return fields

    @cached_property
    def definition(self) -> Any:
        """The parsed definition, an instance of its kind's model."""
        return self.kind.model.model_validate(self.fields)

    @property
    def etag(self) -> str:
        return f'"{self.revision}"'

    @property
    def label(self) -> str:
        return f"{self.kind.noun} '{self.id}'"


@dataclass(frozen=True)
class Edit:
    """A change to one entry. `before` is None for a creation, and `after` for a deletion."""

    kind: Kind
    id: str
    before: Entry | None
    after: Entry | None


@cache
def built_in(kind: Kind) -> dict[str, Entry]:
    """Return the entries of a kind that every workspace has without storing them."""
    definitions: Sequence[Definition] = ()
    if kind is TAG:
        definitions = [Tag(id=name) for name in BUILT_IN_TAGS]
    elif kind is COMPLEXITY:
        most = {Complexity.LOW: Thresholds().low, Complexity.MIDDLE: Thresholds().middle}
        definitions = [Level(id=level, max_minutes=most.get(level)) for level in Complexity]
    return {entry.id: entry for entry in (Entry.of(kind, each) for each in definitions)}


class Catalog:
    """An immutable view of a workspace's definitions.

    `load` is called at most once for each kind, and only when that kind is needed.
    """

    def __init__(self, load: Callable[[Kind], Mapping[str, Entry]] = lambda _kind: {}) -> None:
        self._load = load
        self._loaded: dict[Kind, dict[str, Entry]] = {}

    def entries(self, kind: Kind) -> Mapping[str, Entry]:
        """Return a kind's entries by id: the built-in ones, then the rest in order of creation."""
        if kind not in self._loaded:
            self._loaded[kind] = {**built_in(kind), **self._load(kind)}
        return self._loaded[kind]

    def find(self, kind: Kind, id_: str) -> Entry | None:
        entries = self.entries(kind)
        if id_ in entries or not kind.any_case:
            return entries.get(id_)
        return next((at for at in entries.values() if at.id.casefold() == id_.casefold()), None)

    def after(self, edits: Iterable[Edit]) -> "Catalog":
        """Return the catalogue as it would be with these edits."""
        edited = {(edit.kind, edit.id): edit.after for edit in edits}

        def load(kind: Kind) -> dict[str, Entry]:
            own = {id_: entry for (of, id_), entry in edited.items() if of is kind}
            return {id_: entry for id_, entry in {**self.entries(kind), **own}.items() if entry}

        return Catalog(load)


@dataclass(frozen=True)
class Proposal:
    """Definitions to store, each valid by itself. The first is the one that was asked for."""

    entries: Sequence[Entry]
    warnings: Sequence[Problem] = ()
    # Turns (space, id, field, message) into a problem that points at where the field was written.
    locate: Callable[[str, str, str, str], Problem] = lambda *fault: Problem(fault[-1])


Proposer = Callable[[Catalog], Proposal]
"""Builds a proposal from the catalogue. It is called again if another writer got there first."""


class FieldChange(Record):
    """Null is a field's default. A long value is cut short."""

    field: str
    before: str | None
    after: str | None


class Difference(Record):
    """How `apply` changes one definition."""

    kind: str
    id: str
    action: Literal["create", "update"]
    fields: list[FieldChange]


class Applied(Record):
    """What `apply` changed or, in a dry run, would change."""

    dry_run: bool
    changes: list[Difference]
    unchanged: int
    warnings: list[str]


class Shown(Record):
    """A definition as users read it, with what came beside it."""

    fields: dict[str, Any]
    etag: str
    warnings: tuple[str, ...] = ()

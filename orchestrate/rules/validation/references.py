"""References between definitions: what each one uses, who uses it, and what is missing."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from orchestrate.model.catalog import Catalog, Entry, StoredWorkflow
from orchestrate.model.definitions import Container, Definition, Group, Task, Tool
from orchestrate.model.kinds import (
    CONTAINER,
    ITEM,
    KINDS,
    SECRET,
    TAG,
    TOOL,
    WORKSPACE,
    Kind,
    kinds_in,
)
from orchestrate.rules.assignment.matching import SHELL
from orchestrate.rules.text.nearest import Hints
from orchestrate.rules.text.placeholders import expressions_of
from orchestrate.rules.validation.faults import Fault
from orchestrate.rules.validation.images import with_image
from orchestrate.wire.versions import accepts

# An image may stand for a container, and `name:version` for a tool. A secret may come later.
_NEED_NO_DEFINITION = ("container", "tool", SECRET)


class Use(NamedTuple):
    """A reference: the field that it is in, the namespace that it points into, and the name."""

    field: str
    space: str
    name: str


def uses(kind: Kind, definition: Definition) -> Iterator[Use]:
    """Yield every reference that a definition makes to another."""
    for path, space in (dict.fromkeys(kind.references, ITEM) | dict(kind.refers)).items():
        for name in _names_at(definition, path.split(".")):
            yield Use(path.partition(".")[0], space, name)
    if isinstance(definition, Task | Group):
        for field, expression in expressions_of(definition):
            yield from (Use(field, ITEM, step) for step in expression.steps)
    elif isinstance(definition, StoredWorkflow):
        yield from _external_uses(definition)


def _names_at(value: Any, path: list[str]) -> list[str]:
    if isinstance(value, tuple):
        return [name for member in value for name in _names_at(member, path)]
    if value is None:
        return []
    if path:
        return _names_at(getattr(value, path[0], None), path[1:])
    return [value if isinstance(value, str) else value.id]


def _external_uses(workflow: StoredWorkflow) -> Iterator[Use]:
    """Yield the references that a stored workflow makes to definitions outside itself."""
    if workflow.includes and workflow.start:
        yield Use("start", ITEM, workflow.start)
    own = [(kind, each) for kind in KINDS for each in vars(workflow).get(kind.plural, ())]
    defined = {(kind.space, _normalized(kind.space, each.id)) for kind, each in own}
    for kind, definition in own:
        for use in uses(kind, definition):
            own_image = use.space == CONTAINER.space and with_image(use.name, workflow.containers)
            if not own_image and (use.space, _normalized(use.space, use.name)) not in defined:
                yield Use(kind.plural, use.space, use.name)


def _normalized(space: str, name: str) -> str:
    return name.casefold() if space == TAG.space else name


def asks_for(name: str, tool: Tool) -> bool:
    """Return whether an entry of `tools`, which is an id or `name:version`, means this tool."""
    program, _, version = name.partition(":")
    if not version:
        return name == tool.id
    return program == (tool.name or tool.id) and (
        "latest" in (version, tool.version)
        or tool.version is None
        or accepts(version, tool.version)
        or accepts(tool.version, version)
    )


def resolve(catalog: Catalog, space: str, name: str) -> Entry | None:
    """Return the entry that a name refers to. As a target, a task or group wins over a workflow."""
    return next(filter(None, (catalog.find(kind, name) for kind in kinds_in(space))), None)


def stored_containers(catalog: Catalog, name: str) -> list[Container]:
    """Return the stored container that has this id, or else those that have this image."""
    if entry := catalog.find(CONTAINER, name):
        return [entry.definition]
    return with_image(name, (at.definition for at in catalog.entries(CONTAINER).values()))


def users_of(catalog: Catalog, used: Entry) -> list[Entry]:
    """Return the entries that refer to `used`."""

    def refers_to_it(use: Use) -> bool:
        if used.kind is TOOL:
            return use.space == TOOL.space and asks_for(use.name, used.definition)
        if used.kind is CONTAINER and use.space == CONTAINER.space:
            return stored_containers(catalog, use.name) == [used.definition]
        same_name = use.name.casefold() == used.id.casefold()
        return same_name and resolve(catalog, use.space, use.name) == used

    return [
        entry
        for kind in KINDS
        if kind is not WORKSPACE
        for entry in catalog.entries(kind).values()
        if entry != used and any(map(refers_to_it, uses(kind, entry.definition)))
    ]


def users_of_secret(catalog: Catalog, name: str) -> list[Entry]:
    return [
        entry
        for kind in KINDS
        for entry in catalog.entries(kind).values()
        # Search the text first, which avoids parsing nearly all entries.
        if name in entry.text and (SECRET, name) in (at[1:] for at in uses(kind, entry.definition))
    ]


def dangling(catalog: Catalog, entries: Iterable[Entry]) -> Iterator[Fault]:
    """Yield a fault for each name that these entries refer to and the catalogue lacks."""
    hints = Hints()
    for entry in entries:
        for use in uses(entry.kind, entry.definition):
            optional = use.space in _NEED_NO_DEFINITION or use[1:] == ("agent", SHELL.id)
            if optional or resolve(catalog, use.space, use.name):
                continue
            kinds = kinds_in(use.space)
            known = (id_ for kind in kinds for id_ in catalog.entries(kind))
            hint = hints.suggest(use.name, known)
            message = (
                f"{entry.label}: {use.field} names '{use.name}', which is no "
                f"{' or '.join(kind.noun for kind in kinds)}."
                f"{hint or ' Define it, or correct the id.'}"
            )
            yield Fault(entry.id, use.field, message, entry.kind.space)

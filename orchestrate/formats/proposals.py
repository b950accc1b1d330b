"""Reads posted definitions into what a catalogue should store, given what it has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from orchestrate.errors import InvalidWorkflow, Problem, Refused
from orchestrate.formats.checking.assembly import Assembly
from orchestrate.formats.checking.documents import Outline, outline_of
from orchestrate.formats.checking.drafts import Draft, read_draft
from orchestrate.formats.checking.keys import SETTINGS, STORED_ONLY
from orchestrate.formats.checking.sensitive import refuse_stored
from orchestrate.formats.checking.typed import read_typed
from orchestrate.formats.inputs import resolve_input
from orchestrate.formats.parsing.nodes import Map, Node, Scalar
from orchestrate.formats.parsing.posted import to_node
from orchestrate.formats.parsing.report import Report, Unreadable, problem_at
from orchestrate.model.catalog import Catalog, Entry, Proposal, Proposer, StoredWorkflow
from orchestrate.model.fields import slug
from orchestrate.model.kinds import ITEM, SCHEDULE, TARGET, TASK, WORKFLOW, Kind
from orchestrate.rules.catalog.editing import existing
from orchestrate.rules.catalog.patching import merged, without_derived

Json = Mapping[str, Any]

# A schedule has one way to say when, so a new one takes the place of the old.
_WHEN = ("cron", "every", "at")


def created(kind: Kind, fields: Json) -> Proposer:
    return lambda catalog: _one(kind, fields, catalog)


def replaced(kind: Kind, id_: str, fields: Json) -> Proposer:
    """Whole, whether or not it exists."""

    def propose(catalog: Catalog) -> Proposal:
        before = catalog.find(kind, id_)
        whole = _with_id(kind, before.id if before else id_, fields)
        return _one(kind, without_derived(whole, catalog, before), catalog)

    return propose


def patched(kind: Kind, id_: str, patch: Json) -> Proposer:
    def propose(catalog: Catalog) -> Proposal:
        before = existing(catalog, kind, id_)
        # A task's type is inferred again, from the fields that it has afterwards.
        fields = merged(before.fields, {"task_type": None} if kind is TASK else {})
        if kind is SCHEDULE and any(map(patch.get, _WHEN)):
            fields = merged(fields, dict.fromkeys((*_WHEN, "type")))
        return _one(kind, merged(fields, _with_id(kind, before.id, patch)), catalog)

    return propose


def applied(documents: Sequence[Json]) -> Proposer:
    """Each document is a file. One with more than definitions is stored as a workflow too."""

    def propose(catalog: Catalog) -> Proposal:
        report = Report()
        nodes = [_node(each, f"documents[{at}]", report) for at, each in enumerate(documents)]
        outlines = [outline_of([node], report) for node in nodes]
        whole = Outline([found for outline in outlines for found in outline.definitions])
        assembly = Assembly(whole, {}, catalog, report, among_stored=True)
        headers = _headers(outlines, nodes, assembly, catalog, report)
        workflow = assembly.workflow({}, workflows=[header.id or "" for header in headers])
        assembly.staffed(workflow, to_run=False)
        return _proposal([*assembly.drafts, *assembly.relinked, *headers], report)

    return propose


def _one(kind: Kind, fields: Json, catalog: Catalog) -> Proposal:
    report = Report()
    source = _node(fields, "", report)
    if kind is WORKFLOW:
        return _proposal([_workflow(source, catalog, report)], report)
    if not kind.in_files:
        return _proposal([read_draft(kind, source, report)], report)
    assembly = Assembly(Outline([(kind, source)]), {}, catalog, report, among_stored=True)
    assembly.staffed(assembly.workflow({}), to_run=False)
    return _proposal([*assembly.drafts, *assembly.relinked], report)


def _workflow(source: Map, catalog: Catalog, report: Report) -> Draft:
    def only(keys: Iterable[str]) -> Map:
        pairs = {key: source.pairs[key] for key in keys if key in source.pairs}
        return Map(source.file, source.at, pairs)

    draft = read_draft(WORKFLOW, only((*STORED_ONLY, "name")), report)
    draft.source = source
    outline = outline_of([only(key for key in source.pairs if key not in STORED_ONLY)], report)
    assembly = Assembly(outline, {}, catalog, report)
    if includes := draft.values.get("includes"):
        if outline.definitions:
            message = (
                "includes names stored items, and it has definitions too. Keep one of the two."
            )
            report.problem(draft.place("includes"), f"{draft.label}: {message}")
        for node in outline.settings["start"]:
            draft.values["start"] = read_typed(StoredWorkflow, "start", node, "start", report)
        outline.settings["start"] = []
    settings, start_place = assembly.settings(outline, None)
    refuse_stored(settings["sensitive"], outline.settings["input"], report)
    workflow = assembly.workflow(settings, start_place)
    assembly.staffed(workflow, to_run=False)
    if not (includes or workflow.tasks or report.partial):
        message = "has no tasks. List some under 'tasks', or name stored ones with 'includes'."
        report.problem(source, f"{draft.label} {message}")
    for own in assembly.drafts:
        if TARGET in own.kind.refers.values() or own.wrote("schedule"):
            message = "starts nothing from inside a workflow. Store its file with `apply`."
            report.problem(own.place("schedule"), f"{own.label} {message}")
    fields = {name: getattr(workflow, name) for name in type(workflow).model_fields}
    draft.values = fields | draft.values | _input_and_files(outline, report)
    return draft


def _headers(
    outlines: list[Outline], nodes: list[Map], assembly: Assembly, catalog: Catalog, report: Report
) -> list[Draft]:
    """The workflows that keep what these files have besides definitions."""
    items = {at.source: at.id for at in assembly.drafts if at.kind.space == ITEM and at.id}
    targets = {
        node.text
        for draft in assembly.drafts
        for field, space in draft.kind.refers.items()
        if space == TARGET and isinstance(node := draft.source.get(field), Scalar)
    } - set(items.values())
    headers: dict[str, Draft] = {}
    for outline, node in zip(outlines, nodes, strict=True):
        own = [items[source] for _, source in outline.definitions if source in items]
        settings, _ = assembly.settings(outline, None)
        starters = (source.get("input") for _, source in outline.definitions)
        refuse_stored(settings["sensitive"], [*outline.settings["input"], *starters], report)
        id_ = slug(settings["name"] or "") or "workflow"
        before = catalog.find(WORKFLOW, id_)
        has_more = any(outline.settings[key] for key in SETTINGS if key != "name")
        had_more = before and not set(own).isdisjoint(before.definition.includes)
        if not (has_more or had_more or (own and id_ in targets and not before)):
            continue
        if not (includes := tuple(own or items.values())):
            report.problem(node, "this has the settings of a run, and no tasks. Add some.")
        elif id_ in headers:
            message = f"another file is also the workflow '{id_}'. Give this one another 'name'."
            report.problem(node, message)
        else:
            values = settings | _input_and_files(outline, report)
            values |= {"id": id_, "includes": includes}
            headers[id_] = Draft(WORKFLOW, node, f"workflow '{id_}'", id_, values)
    return list(headers.values())


def _input_and_files(outline: Outline, report: Report) -> dict[str, Any]:
    values: dict[str, Any] = {"input": resolve_input(outline.settings["input"], {}, report)}
    for node in outline.settings["files"]:
        values["files"] = read_typed(StoredWorkflow, "files", node, "files", report)
    return values


def _proposal(drafts: list[Draft], report: Report) -> Proposal:
    entries = [] if report.problems else [_entry(draft, report) for draft in drafts]
    report.raise_problems()
    by_id = {(draft.kind.space, draft.values["id"]): draft for draft in drafts}

    def locate(space: str, id_: str, field: str, message: str) -> Problem:
        draft = by_id.get((space, id_))
        return problem_at(draft.place(field) if draft else None, message)

    return Proposal([entry for entry in entries if entry], report.warnings, locate)


def _entry(draft: Draft, report: Report) -> Entry | None:
    """Through the whole model, which tries the rules that span fields and an id from a slug."""
    try:
        return Entry.of(draft.kind, draft.kind.model.model_validate(draft.values))
    except ValidationError as error:
        for fault in error.errors():
            field = str(fault["loc"][0]) if fault["loc"] else ""
            text = fault["msg"].removeprefix("Value error, ").rstrip(".")
            report.problem(draft.place(field), f"{draft.label}: {field}{': ' * bool(field)}{text}.")
        return None


def _with_id(kind: Kind, id_: str, fields: Json) -> dict[str, Any]:
    given = fields.get("id")
    same = str(given).casefold() == id_.casefold() if kind.any_case else str(given) == id_
    if given is not None and not same:
        raise Refused(
            f"The {kind.noun} {id_[:130]!r} cannot become {str(given)[:130]!r}: an id does not "
            "change. Leave it out, or create another."
        )
    return {**fields, "id": id_}


def _node(fields: Json, path: str, report: Report) -> Map:
    try:
        node: Node = to_node(dict(fields), path, report)
    except Unreadable as error:
        raise InvalidWorkflow([Problem(str(error))]) from None
    assert isinstance(node, Map)
    return node

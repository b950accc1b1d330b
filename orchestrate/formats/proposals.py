"""Validates posted definitions against a catalogue, and proposes the entries to store.

Each public function returns a `Proposer`, which the writer calls with the current catalogue. Only
`local` definitions, which the command gives to the data folder, may name a repository's path.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from orchestrate.errors import InvalidWorkflow, Problem, Refused
from orchestrate.formats.checking.assembly import Assembly
from orchestrate.formats.checking.documents import Outline, outline_of
from orchestrate.formats.checking.drafts import Draft, read_draft
from orchestrate.formats.checking.keys import SETTINGS, STORED_ONLY
from orchestrate.formats.checking.mistakes import declared_inputs, warn_of_unknown_inputs
from orchestrate.formats.checking.sensitive import refuse_sensitive
from orchestrate.formats.checking.typed import read_typed
from orchestrate.formats.inputs import resolve_input
from orchestrate.formats.parsing.nodes import Map, Node, Scalar
from orchestrate.formats.parsing.posted import to_node
from orchestrate.formats.parsing.report import Report, Unreadable, problem_at
from orchestrate.model.catalog import Catalog, Entry, Proposal, Proposer, StoredWorkflow
from orchestrate.model.definitions import Workflow
from orchestrate.model.fields import slug
from orchestrate.model.kinds import ITEM, SCHEDULE, TARGET, TASK, WEBHOOK, WORKFLOW, Kind
from orchestrate.rules.catalog.editing import existing
from orchestrate.rules.catalog.patching import merged, without_derived

Json = Mapping[str, Any]

# A schedule has only one of these fields, so a patch that sets one clears the others.
_TIMING_FIELDS = ("cron", "every", "at")


def propose_create(kind: Kind, fields: Json, *, local: bool = False) -> Proposer:
    """Propose a new definition."""
    return lambda catalog: _propose_one(kind, fields, catalog, local)


def propose_replace(kind: Kind, id_: str, fields: Json, *, local: bool = False) -> Proposer:
    """Propose a whole definition under `id_`, whether or not one exists."""

    def propose(catalog: Catalog) -> Proposal:
        before = catalog.find(kind, id_)
        whole = _with_id(kind, before.id if before else id_, fields)
        return _propose_one(kind, without_derived(whole, catalog, before), catalog, local)

    return propose


def propose_patch(kind: Kind, id_: str, patch: Json, *, local: bool = False) -> Proposer:
    """Propose an existing definition with `patch` merged into it."""

    def propose(catalog: Catalog) -> Proposal:
        before = existing(catalog, kind, id_)
        # A task's type is inferred again, from the fields that it has afterwards.
        fields = merged(before.fields, {"task_type": None} if kind is TASK else {})
        if kind is SCHEDULE and any(map(patch.get, _TIMING_FIELDS)):
            fields = merged(fields, dict.fromkeys((*_TIMING_FIELDS, "type")))
        return _propose_one(kind, merged(fields, _with_id(kind, before.id, patch)), catalog, local)

    return propose


def propose_apply(documents: Sequence[Json], *, local: bool = False) -> Proposer:
    """Propose all the definitions in `documents`, each of which is one file's content.

    A file that has run settings as well as definitions is also stored as a workflow.
    """

    def propose(catalog: Catalog) -> Proposal:
        report = Report()
        nodes = [_to_map(each, f"documents[{at}]", report) for at, each in enumerate(documents)]
        outlines = [outline_of([node], report) for node in nodes]
        combined = Outline([pair for outline in outlines for pair in outline.definitions])
        assembly = Assembly(
            combined, {}, catalog, report, among_stored=True, from_this_machine=local
        )
        file_workflows = _file_workflows(outlines, nodes, assembly, catalog, report)
        workflow = assembly.workflow({}, workflows=[draft.id or "" for draft in file_workflows])
        complete = assembly.with_stored_definitions(workflow, to_run=False)
        inputs = {name for outline in outlines for name in declared_inputs(outline.settings)}
        assembly.warn_of_mistakes(complete, inputs)
        for draft in file_workflows:
            own = set(draft.values["includes"])
            included = [at for at in assembly.drafts if at.id in own]
            _warn_of_unknown_inputs(draft, included, complete, catalog, report)
        return _proposal([*assembly.drafts, *assembly.relinked, *file_workflows], report)

    return propose


def _propose_one(kind: Kind, fields: Json, catalog: Catalog, local: bool) -> Proposal:
    report = Report()
    source = _to_map(fields, "", report)
    if kind is WORKFLOW:
        return _proposal([_workflow_draft(source, catalog, report, local)], report)
    if not kind.in_files:
        return _proposal([read_draft(kind, source, report)], report)
    assembly = Assembly(Outline([(kind, source)]), {}, catalog, report, among_stored=True)
    assembly.warn_of_mistakes(assembly.with_stored_definitions(assembly.workflow({}), to_run=False))
    return _proposal([*assembly.drafts, *assembly.relinked], report)


def _workflow_draft(source: Map, catalog: Catalog, report: Report, local: bool) -> Draft:
    def only(keys: Iterable[str]) -> Map:
        pairs = {key: source.pairs[key] for key in keys if key in source.pairs}
        return Map(source.file, source.at, pairs)

    draft = read_draft(WORKFLOW, only((*STORED_ONLY, "name")), report)
    draft.source = source
    outline = outline_of([only(key for key in source.pairs if key not in STORED_ONLY)], report)
    assembly = Assembly(outline, {}, catalog, report, from_this_machine=local)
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
    refuse_sensitive(settings["sensitive"], outline.settings["input"], report)
    workflow = assembly.workflow(settings, start_place)
    complete = assembly.with_stored_definitions(workflow, to_run=False)
    assembly.warn_of_mistakes(complete, declared_inputs(outline.settings))
    if not (includes or workflow.tasks or report.partial):
        message = "has no tasks. List some under 'tasks', or name stored ones with 'includes'."
        report.problem(source, f"{draft.label} {message}")
    for inner in assembly.drafts:
        if TARGET in inner.kind.refers.values() or inner.wrote("schedule"):
            message = "starts nothing from inside a workflow. Store its file with `apply`."
            report.problem(inner.place("schedule"), f"{inner.label} {message}")
    fields = {name: getattr(workflow, name) for name in type(workflow).model_fields}
    draft.values = fields | draft.values | _input_and_files(outline, report)
    _warn_of_unknown_inputs(draft, assembly.drafts, complete, catalog, report)
    return draft


def _warn_of_unknown_inputs(
    owner: Draft, items: list[Draft], workflow: Workflow, catalog: Catalog, report: Report
) -> None:
    """Warn of the inputs that a workflow's items read and it does not declare, if it has any."""
    declared = owner.source.get("input")
    if report.problems or not (isinstance(declared, Map) and declared.pairs):
        return
    targets = {owner.id, *(item.id for item in items)}
    stored = [
        at.definition for kind in (SCHEDULE, WEBHOOK) for at in catalog.entries(kind).values()
    ]
    triggers = [at for at in stored if at.target in targets]
    inputs = {*declared.pairs, *owner.values["sensitive"]}
    warn_of_unknown_inputs(items, workflow, inputs, report, triggers)


def _file_workflows(
    outlines: list[Outline], nodes: list[Map], assembly: Assembly, catalog: Catalog, report: Report
) -> list[Draft]:
    """Return a workflow for each file that needs one, which includes the file's items by id.

    A file needs one if it has run settings, is already stored as a workflow, or is the target of a
    schedule or webhook.
    """
    items = {at.source: at.id for at in assembly.drafts if at.kind.space == ITEM and at.id}
    targets = {
        node.text
        for draft in assembly.drafts
        for field, space in draft.kind.refers.items()
        if space == TARGET and isinstance(node := draft.source.get(field), Scalar)
    } - set(items.values())
    file_workflows: dict[str, Draft] = {}
    for outline, node in zip(outlines, nodes, strict=True):
        own_ids = [items[source] for _, source in outline.definitions if source in items]
        settings, _ = assembly.settings(outline, None)
        inputs = (source.get("input") for _, source in outline.definitions)
        refuse_sensitive(settings["sensitive"], [*outline.settings["input"], *inputs], report)
        id_ = slug(settings["name"] or "") or "workflow"
        before = catalog.find(WORKFLOW, id_)
        has_settings = any(outline.settings[key] for key in SETTINGS if key != "name")
        was_stored = before and not set(own_ids).isdisjoint(before.definition.includes)
        if not (has_settings or was_stored or (own_ids and id_ in targets and not before)):
            continue
        if not (includes := tuple(own_ids or items.values())):
            report.problem(node, "this has the settings of a run, and no tasks. Add some.")
        elif id_ in file_workflows:
            message = f"another file is also the workflow '{id_}'. Give this one another 'name'."
            report.problem(node, message)
        else:
            values = settings | _input_and_files(outline, report)
            values |= {"id": id_, "includes": includes}
            file_workflows[id_] = Draft(WORKFLOW, node, f"workflow '{id_}'", id_, values)
    return list(file_workflows.values())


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
    """Validate the draft with its whole model, and return its entry or report why not.

    This checks the rules that span fields, and an id that was derived from a name.
    """
    try:
        return Entry.of(draft.kind, draft.kind.model.model_validate(draft.values))
    except ValidationError as error:
        for fault in error.errors():
            field = str(fault["loc"][0]) if fault["loc"] else ""
            text = fault["msg"].removeprefix("Value error, ").rstrip(".")
            report.problem(draft.place(field), f"{draft.label}: {field}{': ' * bool(field)}{text}.")
        return None


def _with_id(kind: Kind, id_: str, fields: Json) -> dict[str, Any]:
    """Return `fields` with this id, refusing a different one."""
    given = fields.get("id")
    same = str(given).casefold() == id_.casefold() if kind.any_case else str(given) == id_
    if given is not None and not same:
        raise Refused(
            f"The {kind.noun} {id_[:130]!r} cannot become {str(given)[:130]!r}: an id does not "
            "change. Leave it out, or create another."
        )
    return {**fields, "id": id_}


def _to_map(fields: Json, path: str, report: Report) -> Map:
    try:
        node: Node = to_node(dict(fields), path, report)
    except Unreadable as error:
        raise InvalidWorkflow([Problem(str(error))]) from None
    assert isinstance(node, Map)
    return node

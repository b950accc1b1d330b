"""Builds a workflow from an outline's definitions, and validates them as a whole."""

from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from orchestrate.formats.checking.containers import check_containers
from orchestrate.formats.checking.documents import Outline
from orchestrate.formats.checking.drafts import Draft, read_draft, read_part
from orchestrate.formats.checking.keys import LISTS, PARTS
from orchestrate.formats.checking.links import link
from orchestrate.formats.checking.mistakes import (
    warn_of_agents_without_program,
    warn_of_unfilled_braces,
)
from orchestrate.formats.checking.references import References
from orchestrate.formats.checking.repository import read_repository, warn_of_publishing_nothing
from orchestrate.formats.checking.schedules import check_schedules
from orchestrate.formats.checking.sensitive import sensitive_keys
from orchestrate.formats.checking.tasks import PromptFiles, infer_task_type
from orchestrate.formats.checking.typed import read_text_value
from orchestrate.formats.checking.webhooks import check_webhooks, without_generated_url
from orchestrate.formats.parsing.nodes import Map, Node, located, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.tree import TOO_MANY_ITEMS
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog
from orchestrate.model.choices import Capability
from orchestrate.model.definitions import RUN_PARTS, Definition, Task, Workflow
from orchestrate.model.kinds import AGENT, CONTAINER, GROUP, ITEM, TARGET, TASK, WEBHOOK
from orchestrate.rules.assignment import complexity
from orchestrate.rules.assignment.matching import agent_with_capability
from orchestrate.rules.catalog.freezing import with_used_definitions
from orchestrate.rules.text.placeholders import EXPRESSION_FIELDS
from orchestrate.rules.validation.agents import tasks_without_agent, unknown_references
from orchestrate.rules.validation.faults import Fault, find_faults
from orchestrate.rules.validation.images import ambiguous_images
from orchestrate.rules.validation.references import resolve
from orchestrate.rules.validation.size import oversized_foreaches
from orchestrate.rules.validation.tools import undeclared_tools


class Assembly:
    """Reads and links an outline's definitions, and builds a workflow from them.

    Its results are valid only if the report has no problems. Definitions may always refer to stored
    agents, containers, tools and tags. With `among_stored`, the tasks and groups also join the
    stored ones, and may link to them. JSON that is `from_this_machine` may name a local repository.
    """

    def __init__(
        self,
        outline: Outline,
        folders: dict[str, Path],
        catalog: Catalog,
        report: Report,
        *,
        among_stored: bool = False,
        from_this_machine: bool = False,
    ) -> None:
        self._folders = folders
        self._from_this_machine = from_this_machine
        self._repository_place: Node | None = None
        self._catalog = catalog
        self._report = report
        self._among_stored = among_stored
        definitions = outline.definitions
        sources = [source for kind, source in definitions if kind.space == ITEM]
        if len(sources) > limits.ITEMS:
            report.partial = True
            report.problem(sources[limits.ITEMS], TOO_MANY_ITEMS)
            definitions, sources = [], []

        self.drafts = [
            read_draft(kind, without_generated_url(source) if kind is WEBHOOK else source, report)
            for kind, source in definitions
        ]
        self._namespaces = _by_id(self.drafts, report)
        items = self._namespaces[ITEM]
        self._stored = _stored_items(catalog, items, report) if among_stored and sources else []
        self._references = References(items, report)
        groups = link([draft for draft in self.drafts if draft.kind.space == ITEM], items, report)
        if len(sources) + len(groups) > limits.ITEMS:
            report.problem(groups[-1].source, TOO_MANY_ITEMS)
        check_schedules(self.drafts, report)
        check_webhooks(self.drafts, report)
        self.prompt_files = PromptFiles(folders, report)
        for task in (draft for draft in self.drafts if draft.kind is TASK):
            infer_task_type(task, report)
            self.prompt_files.inline(task)
        users = [draft for draft in self.drafts if draft.kind in (TASK, AGENT)]
        check_containers(users, self._namespaces[CONTAINER.space], catalog, report)
        self.drafts += groups

    @property
    def relinked(self) -> list[Draft]:
        """The stored items that `group_id` or `previous` have changed."""
        return [draft for draft in self._stored if draft.values != _values_of(draft.stored)]

    def place(self, space: str, id_: str | None, field: str) -> Node | None:
        """Return the node at which to report a problem with a definition's field, if known."""
        if id_ is None and field == "repository":
            return self._repository_place
        draft = self._namespaces[space].get(id_ or "")
        return draft.place(field) if draft else None

    def settings(
        self, outline: Outline, default_name: str | None, start: str | None = None
    ) -> tuple[dict[str, Any], Node | None]:
        """Return the fields of `Workflow` other than its definitions, and the node of `start`."""
        report = self._report
        name, _ = _agreed(outline, "name", lambda at: read_text_value(at, "name", report), report)
        start, start_place = _start(outline, start, self._references, report)
        name = default_name if name is None else name
        settings = {"name": name, "start": start}
        settings |= {key: self._run_part(outline, key) for key in RUN_PARTS}
        written = outline.settings["sensitive"], outline.settings["input"]
        return settings | {"sensitive": sensitive_keys(*written, report)}, start_place

    def _run_part(self, outline: Outline, key: str) -> Any:
        written, report = outline.settings[key], self._report
        for node in written[1:]:
            report.problem(node, f"the run's {key} is given a second time. Keep one.")
        if not written:
            return None
        if key != "repository":
            return read_part(PARTS[key], written[0], key, report)
        self._repository_place, local = written[0], self._from_this_machine
        return read_repository(written[0], self._folders, report, from_this_machine=local)

    def workflow(
        self,
        settings: dict[str, Any],
        start_place: Node | None = None,
        *,
        workflows: Collection[str] = (),
    ) -> Workflow:
        """Build the workflow and report its faults.

        `workflows` are the ids of the workflows stored along with it, which are valid targets.
        """
        for draft in self.drafts:
            self._read_targets(draft, workflows)
        self._namespaces[ITEM] |= _assign_placeholder_ids(self.drafts, self._namespaces[ITEM])
        drafts = [draft for draft in (*self._stored, *self.drafts) if "id" in draft.values]
        lists: dict[str, Any] = {
            key: tuple(draft.build() for draft in drafts if draft.kind is kind)
            for key, kind in LISTS.items()
            if key in Workflow.model_fields
        }
        workflow = Workflow.model_construct(**settings, **lists)
        for fault in find_faults(workflow):
            if fault.field == "repository":
                # A workflow that only includes stored tasks is checked when it starts.
                if workflow.tasks and not self._report.partial:
                    self._report.problem(self._repository_place, fault.message)
            elif fault.item is None:
                self._report.problem(start_place, fault.message)
            elif not (self._report.partial and fault.field in EXPRESSION_FIELDS):
                self._report.problem(self.place(ITEM, fault.item, fault.field), fault.message)
        for task in workflow.tasks:
            if not (draft := self._namespaces[ITEM][task.id]).stored:
                self._warn_about_complexity(task, draft, workflow)
        return workflow

    def with_stored_definitions(self, workflow: Workflow, *, to_run: bool) -> Workflow:
        """Return the workflow with the stored definitions that it uses, and check its references.

        Only with `to_run` must every task have a matching agent.
        """
        if self._report.partial:
            return workflow
        if self._among_stored and workflow.containers:
            # Once they are stored, the file's containers no longer win over others of their image.
            stored = {id_: at.definition for id_, at in self._catalog.entries(CONTAINER).items()}
            every = stored | {container.id: container for container in workflow.containers}
            workflow = workflow.model_copy(update={"containers": tuple(every.values())})
        complete = with_used_definitions(workflow, self._catalog)
        faults = list(unknown_references(complete))
        # A field that was dropped for a fault of its own could be why no agent fits.
        if to_run and not (faults or self._report.problems):
            faults = list(tasks_without_agent(complete))
        if not (faults or self._report.problems):
            faults = self._faults_of_a_run(complete)
        for fault in faults:
            self._report.problem(self.place(fault.space, fault.item, fault.field), fault.message)
        return complete

    def _faults_of_a_run(self, complete: Workflow) -> list[Fault]:
        """Return the faults for which a run would be refused, of the definitions being written.

        Such a fault in a stored item must not block writing others: it is reported when the item
        starts. The exception is a tool that the file's own containers or agents leave it without.
        """
        written = {(draft.kind.space, draft.values.get("id")) for draft in self.drafts}
        # A run's workflow may carry copies of stored agents that take none of its tasks.
        agents = self._namespaces[AGENT.space] if self._among_stored else ()
        faults = [
            *ambiguous_images(complete, agents),
            *oversized_foreaches(complete, one_run=not self._among_stored),
        ]
        if self._among_stored:
            faults = [at for at in faults if (at.space, at.item) in written]
        only_items = all(space == ITEM for space, _ in written)
        return faults + [
            at for at in undeclared_tools(complete) if (ITEM, at.item) in written or not only_items
        ]

    def warn_of_mistakes(self, workflow: Workflow, inputs: Collection[str] = ()) -> None:
        """Warn of what is valid but looks like a mistake, if the workflow is valid.

        `workflow` has its stored definitions, and `inputs` are the names that its input has.
        """
        if not self._report.problems:
            warn_of_unfilled_braces(self.drafts, workflow, inputs, self._report)
            warn_of_agents_without_program(self.drafts, workflow, self._report)
            warn_of_publishing_nothing(self.drafts, workflow, self._report)

    def _read_targets(self, draft: Draft, workflows: Collection[str]) -> None:
        for field, space in draft.kind.refers.items():
            if space != TARGET or (node := draft.source.get(field)) is None:
                continue
            subject = f"{draft.label}: {field}"
            if (name := self._references.read_id(node, subject)) is None:
                continue
            is_item = name.text in self._namespaces[ITEM]
            elsewhere = not is_item and (
                name.text in workflows or resolve(self._catalog, TARGET, name.text)
            )
            if elsewhere or self._references.resolve(node, subject):
                draft.values[field] = name.text

    def _warn_about_complexity(self, task: Task, draft: Draft, workflow: Workflow) -> None:
        thresholds = complexity.DEFAULT_THRESHOLDS
        if task.resolve_time_estimate is not None:  # only an estimate needs the stored thresholds
            thresholds = complexity.thresholds_of(self._catalog)
        if complexity.raised(task, thresholds):
            self._report.warning(
                draft.place("complexity_level"),
                f"{draft.label}: complexity_level {task.complexity_level} is raised to "
                f"{complexity.level_of(task, thresholds)}, which follows from its "
                "resolve_time_estimate. Correct one of the two.",
            )
        if warning := complexity.why_unsplit(task, thresholds):
            stored = [entry.definition for entry in self._catalog.entries(AGENT).values()]
            if not agent_with_capability(Capability.PLAN, [*workflow.agents, *stored]):
                self._report.warning(draft.place("id"), warning)


def _values_of(stored: Definition | None) -> dict[str, Any]:
    return {name: value for name, value in stored or () if value is not None}


def _stored_items(catalog: Catalog, items: dict[str, Draft], report: Report) -> list[Draft]:
    """Return drafts of the stored items that the file does not replace, and add them to `items`."""
    stored, place = [], Map(None, "stored")
    for entry in (*catalog.entries(TASK).values(), *catalog.entries(GROUP).values()):
        if (in_file := items.get(entry.id)) is None:
            values = _values_of(entry.definition)
            items[entry.id] = Draft(entry.kind, place, entry.label, entry.id, values)
            items[entry.id].stored = entry.definition
            stored.append(items[entry.id])
        elif in_file.kind is not entry.kind:
            report.problem(
                in_file.place("id"),
                f"{in_file.label} shares its id with a stored {entry.kind.noun}. "
                "Give it another id, or delete that first.",
            )
    return stored


def _by_id(drafts: list[Draft], report: Report) -> dict[str, dict[str, Draft]]:
    """Index the drafts by namespace and id, keeping the first of each and reporting duplicates."""
    namespaces: dict[str, dict[str, Draft]] = defaultdict(dict)
    for draft in drafts:
        if draft.id is None:
            # If its id was unreadable, an unknown id elsewhere may be a reference to it.
            report.partial |= not draft.lacks("id")
            continue
        first = namespaces[draft.kind.space].setdefault(draft.id, draft)
        if first is not draft:
            report.problem(
                draft.place("id"),
                f"duplicate id {quoted(draft.id)}: this {draft.kind.noun} "
                f"({located(draft.place('id'))}) shares it with the {first.kind.noun} at "
                f"{located(first.place('id'))}. Give one of them another id.",
            )
    return namespaces


def _assign_placeholder_ids(drafts: list[Draft], items: dict[str, Draft]) -> dict[str, Draft]:
    """Give a placeholder id to each item with no unique id, so that its expressions are checked."""
    placeholders = {}
    for position, draft in enumerate(drafts):
        if draft.kind.space == ITEM and (draft.id is None or items[draft.id] is not draft):
            name = f"{draft.id or draft.kind.noun} #{position + 1}"
            # Drop its references, which could form a cycle that exists only through the duplicate.
            kept = {key: v for key, v in draft.values.items() if key not in draft.kind.references}
            draft.values = kept | {"id": name}
            placeholders[name] = draft
    return placeholders


def _agreed(
    outline: Outline, key: str, read: Callable[[Node], str | None], report: Report
) -> tuple[str | None, Node | None]:
    """Return a setting's value and node. Several documents may give it, but they must agree."""
    written = [(value, node) for node in outline.settings[key] if (value := read(node)) is not None]
    for value, node in written[1:]:
        if value != written[0][0]:
            report.problem(
                node,
                f"{key} is {quoted(value)} here, but {quoted(written[0][0])} at "
                f"{located(written[0][1])}. Keep one.",
            )
    return written[0] if written else (None, None)


def _start(
    outline: Outline, given: str | None, references: References, report: Report
) -> tuple[str | None, Node | None]:
    def read(node: Node) -> str | None:
        target = references.resolve(node, "start")
        return target.id if target else None

    written = _agreed(outline, "start", read, report)
    if given is None:
        return written
    return given if references.named(given, None, "the start asked for") else None, None

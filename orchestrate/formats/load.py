"""Reads a workflow, from files or from a posted document, and reports all its problems at once."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

from orchestrate.errors import Problem
from orchestrate.formats.checking.assembly import Assembly
from orchestrate.formats.checking.documents import outline_of
from orchestrate.formats.checking.mistakes import declared_inputs, unarmed, warn_of_unknown_inputs
from orchestrate.formats.checking.pasted import parse_workflow
from orchestrate.formats.files import FileEntry, resolve_files
from orchestrate.formats.fingerprints import Fingerprints, digests_of_documents, digests_of_prompts
from orchestrate.formats.inputs import resolve_input, split_assignments
from orchestrate.formats.parsing.nodes import Node
from orchestrate.formats.parsing.posted import to_node
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.text import printable, read_text
from orchestrate.model import limits
from orchestrate.model.catalog import Catalog
from orchestrate.model.definitions import Workflow
from orchestrate.model.fields import slug

_EMPTY_CATALOG = Catalog()


@dataclass(frozen=True)
class LoadedWorkflow:
    """A validated workflow, with the input and files for a run of it."""

    workflow: Workflow
    input: dict[str, Any]
    files: tuple[FileEntry, ...]
    warnings: tuple[Problem, ...]
    # Further warnings for a run of it: one for each schedule and webhook, which a run ignores.
    unarmed: tuple[Problem, ...]
    fingerprints: Fingerprints

    @property
    def run_warnings(self) -> list[str]:
        """All the warnings that apply when the workflow is run."""
        return [str(warning) for warning in (*self.warnings, *self.unarmed)]


def load_files(
    paths: Sequence[Path],
    *,
    start: str | None = None,
    inputs: Sequence[str] = (),
    values: Mapping[str, Any] = MappingProxyType({}),
    catalog: Catalog = _EMPTY_CATALOG,
    needs_tasks: bool = True,
) -> LoadedWorkflow:
    """Merge the files into one validated workflow, or raise `InvalidWorkflow`.

    `inputs` are KEY=VALUE texts, and `values` are inputs that are already parsed.
    """
    documents, folders, report = read_files(paths)
    given = {**values, **split_assignments(inputs, report)}
    return _load(documents, folders, paths, start, given, catalog, report, needs_tasks=needs_tasks)


def read_files(paths: Sequence[Path]) -> tuple[list[Node], dict[str, Path], Report]:
    """Parse the files. Return their documents, each file's folder, and the problems so far."""
    # A shell's globs easily name one file twice.
    unique = {os.path.normpath(path.absolute()): path for path in paths}.values()
    named = {printable(path): path for path in unique}
    report = Report(list(named))
    documents: list[Node] = []
    folders = {}
    for name, path in named.items():
        try:
            documents += _read_file(path, name, report)
            folders[name] = Path(os.path.realpath(path.parent))
        except Unreadable as error:
            report.unreadable(name, error)
    return documents, folders, report


def load_json(
    document: object,
    *,
    start: str | None = None,
    inputs: Mapping[str, Any] = MappingProxyType({}),
    catalog: Catalog = _EMPTY_CATALOG,
) -> LoadedWorkflow:
    """Validate a posted workflow. No file is read. The caller must limit the request's size."""
    report = Report()
    try:
        documents = [to_node(document, "", report)]
    except Unreadable as error:
        documents = []
        report.unreadable(None, error)
    return _load(documents, {}, (), start, inputs, catalog, report, needs_tasks=True)


def load_text(
    text: str, *, start: str | None, inputs: Mapping[str, Any], catalog: Catalog
) -> LoadedWorkflow:
    """Validate the text of a workflow file. It has no folder, so it cannot refer to other files."""
    name = "workflow"
    report = Report([name])
    documents: list[Node] = []
    try:
        if len(text.encode(errors="replace")) > limits.FILE_BYTES:
            raise Unreadable(f"it is over {limits.FILE_BYTES // limits.MIB} MiB. Split it.")
        documents = parse_workflow(text, name, report)
    except Unreadable as error:
        report.unreadable(name, error)
    return _load(documents, {}, (), start, inputs, catalog, report, needs_tasks=True)


def _read_file(path: Path, name: str, report: Report) -> list[Node]:
    remedy = "Split it, or move long prompts out with prompt_file."
    documents = parse_workflow(read_text(path, limits.FILE_BYTES, remedy), name, report)
    if not documents:
        raise Unreadable("the file is empty. Write a list of tasks under 'tasks:'.")
    return documents


def _load(
    documents: list[Node],
    folders: dict[str, Path],
    paths: Sequence[Path],
    start: str | None,
    given: Mapping[str, Any],
    catalog: Catalog,
    report: Report,
    *,
    needs_tasks: bool,
) -> LoadedWorkflow:
    # First, because making the outline adds an id to a bare task.
    written = digests_of_documents(documents, paths)
    outline = outline_of(documents, report)
    values = resolve_input(outline.settings["input"], given, report)
    files = resolve_files(outline.settings["files"], folders, report)
    assembly = Assembly(outline, folders, catalog, report)
    default_name = printable(paths[0].stem) if paths else None
    settings, start_place = assembly.settings(outline, default_name, start)
    own = assembly.workflow(settings, start_place, workflows=[slug(settings["name"] or "")])
    workflow = assembly.with_stored_definitions(own, to_run=True)
    if not (workflow.tasks or report.partial) and (needs_tasks or not outline.definitions):
        place = documents[0] if documents else None
        report.problem(place, "the workflow has no tasks. List at least one under 'tasks:'.")
    report.raise_problems()
    declared = declared_inputs(outline.settings)
    inputs = {*declared, *values, *workflow.sensitive}
    assembly.warn_of_mistakes(workflow, inputs)
    if declared:
        warn_of_unknown_inputs(assembly.drafts, workflow, inputs, report)
    fingerprints = Fingerprints(written, digests_of_prompts(assembly.prompt_files.texts))
    return LoadedWorkflow(
        workflow, values, files, report.warnings, unarmed(assembly.drafts), fingerprints
    )

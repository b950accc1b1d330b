"""Converts files and flags into JSON for the catalogue, and maps its errors back to source lines.

Only what needs this machine is resolved here: prompt files, `files` and a repository's path. The
rest is validated where the catalogue is, in the same step as the write, so that no other writer can
come between.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from orchestrate.errors import InvalidWorkflow, Problem
from orchestrate.formats.checking.assembly import Assembly
from orchestrate.formats.checking.documents import Outline, named_after_file, outline_of
from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.checking.keys import STORED_ONLY
from orchestrate.formats.checking.mistakes import declared_inputs, warn_of_unknown_inputs
from orchestrate.formats.checking.repository import read_repository
from orchestrate.formats.checking.tasks import PromptFiles
from orchestrate.formats.files import FileEntry, resolve_files
from orchestrate.formats.inputs import resolve_input
from orchestrate.formats.load import read_files
from orchestrate.formats.parsing.freeform import free_value
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar, is_empty, is_null, located
from orchestrate.formats.parsing.report import Report, problem_at
from orchestrate.model.catalog import FREE_FIELDS, Catalog
from orchestrate.model.definitions import Repository
from orchestrate.model.kinds import TASK, WORKFLOW, Kind
from orchestrate.rules.text.git_names import is_path
from orchestrate.rules.validation.inputs import UNDECLARED

FLAGS = ""
"""The `file` of a node that was typed as a flag. Its paths are relative to the current folder."""

_PATH = re.compile(r"(?<![\w'.])[a-z_]+\[\d+\](?:\.\w+|\[\d+\])*")


class DefinitionRequest:
    """Builds the JSON of a request to store definitions, and remembers each value's source.

    `upload` stores a workflow's files and returns their digest. `upload_repository` does so for a
    local repository, and is None if the definitions stay on this machine.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        upload: Callable[[Sequence[FileEntry]], str],
        upload_repository: Callable[[Repository, Callable[[str], None]], str] | None,
    ) -> None:
        self._upload_repository = upload_repository
        self._nodes, folders, self._report = read_files(paths)
        self._folders = folders | {FLAGS: Path.cwd()}
        self._upload = upload
        self._prompts = PromptFiles(self._folders, self._report)
        self._origins: dict[str, Node] = {}
        # The files that declare an input without a default.
        self._partly_declared: list[Outline] = []

    def documents(self) -> list[dict[str, Any]]:
        """Return one JSON document for each file."""
        by_file: dict[str | None, list[Node]] = {}
        for node in self._nodes:
            by_file.setdefault(node.file, []).append(node)
        documents = []
        for index, (file, nodes) in enumerate(by_file.items()):
            outline = outline_of(nodes, self._report)
            if not (outline.definitions or any(outline.settings.values()) or self._report.problems):
                self._report.problem(nodes[0], "there is nothing to store. Add a definition.")
            self._origins[f"documents[{index}]"] = nodes[0]
            document = self._document(outline, f"documents[{index}].")
            documents.append({"name": PurePath(file or "").stem} | document)
        self._report.raise_problems()
        return documents

    def definition(self, kind: Kind, flags: Map, *, new: bool) -> dict[str, Any]:
        """Return the fields of one definition: the file's, if any, overridden by `flags`."""
        fields: dict[str, Any] = {}
        if self._nodes:
            sources = self._sources(kind)
            self._report.raise_problems()
            if new and not any(at.get("id") or at.get(kind.id_from) for at in (flags, *sources)):
                named_after_file(kind, sources[0])
            fields = self._fields(kind, sources)
            if not flags.pairs.keys().isdisjoint(("prompt", "prompt_file")):
                fields.pop("prompt", None)
        fields |= {name: None for name, (_, node) in flags.pairs.items() if is_null(node)}
        if "prompt_file" in fields:
            fields["prompt"] = fields.pop("prompt_file")
        fields |= self._fields(kind, [flags])
        self._report.raise_problems()
        return fields

    def warnings(self, reported: Iterable[str]) -> list[str]:
        """Return the catalogue's warnings with their file and line, and those it cannot see."""
        warnings = [self._relocated(text) for text in reported]
        if self._partly_declared:
            # JSON cannot declare an input that has no default, so those files are checked here.
            files = {at.settings["input"][0].file for at in self._partly_declared}
            warnings = [
                at for at in warnings if at.file not in files or UNDECLARED not in at.message
            ]
            warnings += (at for each in self._partly_declared for at in self._unknown_inputs(each))
        return [str(warning) for warning in (*self._report.warnings, *warnings)]

    def _unknown_inputs(self, outline: Outline) -> tuple[Problem, ...]:
        # The catalogue has accepted the file, so any problem here is a name that only it knows.
        assembly, report = Assembly(outline, self._folders, Catalog(), Report()), Report()
        workflow = assembly.workflow(assembly.settings(outline, None)[0])
        inputs = {*declared_inputs(outline.settings), *workflow.sensitive}
        warn_of_unknown_inputs(assembly.drafts, workflow, inputs, report)
        return report.warnings

    def _relocated(self, text: str) -> Problem:
        """Return a problem or warning about the JSON, with its paths turned into file and line."""

        def other_place(path: re.Match[str]) -> str:
            return located(self._origins[path[0]]) if path[0] in self._origins else path[0]

        path, _, message = text.partition(": ")
        if path not in self._origins:
            return Problem(_PATH.sub(other_place, text))
        return problem_at(self._origins[path], _PATH.sub(other_place, message))

    @contextmanager
    def relocating(self) -> Iterator[None]:
        """Re-raise the block's `InvalidWorkflow` with each problem at its file and line."""
        try:
            yield
        except InvalidWorkflow as error:
            found = dict.fromkeys(self._relocated(str(problem)) for problem in error.problems)
            problems = self._report.with_likely_causes(found)
            in_order = sorted(problems, key=lambda problem: (problem.file or "", problem.line or 0))
            raise InvalidWorkflow(in_order) from None

    def _sources(self, kind: Kind) -> list[Map]:
        """Return the maps that make up the file's one definition, or report that it is not one."""
        maps = [node for node in self._nodes if isinstance(node, Map)]
        if kind is WORKFLOW and len(maps) == len(self._nodes):
            return maps
        if len(self._nodes) == 1 and maps:
            listed = maps[0].get(kind.plural)
            if listed is None:
                return maps
            members = listed.members if isinstance(listed, List) else []
            if len(maps[0].pairs) == len(members) == 1 and isinstance(members[0], Map):
                return [members[0]]
        message = f"this is not one {kind.noun}. Write a map of its fields, or use `apply`."
        self._report.problem(self._nodes[0], message)
        return []

    def _fields(self, kind: Kind, sources: list[Map]) -> dict[str, Any]:
        if kind is not WORKFLOW:
            return self._definition(kind, sources[0], "")
        header = {
            key: at.pairs.pop(key) for at in sources for key in STORED_ONLY if key in at.pairs
        }
        fields = self._document(outline_of([*sources], self._report), "")
        return self._map(Map(None, "", header), "") | fields

    def _document(self, outline: Outline, prefix: str) -> dict[str, Any]:
        document: dict[str, Any] = {}
        for key, nodes in outline.settings.items():
            if nodes:
                document[key] = self._setting(key, nodes, prefix + key)
        if declared_inputs(outline.settings) - document.get("input", {}).keys():
            self._partly_declared.append(outline)
        for kind, source in outline.definitions:
            listed = document.setdefault(kind.plural, [])
            path = f"{prefix}{kind.plural}[{len(listed)}]"
            self._origins[path] = source
            listed.append(self._definition(kind, source, f"{path}."))
        return document

    def _setting(self, key: str, nodes: list[Node], path: str) -> Any:
        self._origins[path] = nodes[0]
        if key == "input":
            return resolve_input(nodes, {}, self._report)
        if key == "files":
            if isinstance(nodes[0], Scalar) and re.fullmatch("[0-9a-f]{64}", nodes[0].text):
                return nodes[0].text  # as `workflow get` prints it
            files = resolve_files(nodes, self._folders, self._report)
            return self._upload(files) if files and not self._report.problems else None
        values = [self._value(node, path) for node in nodes]
        for node, value in zip(nodes, values, strict=True):
            if value != values[0]:
                message = f"{key} has one value here and a different one at {located(nodes[0])}."
                self._report.problem(node, f"{message} Keep one.")
        return self._repository(nodes[0], values[0]) if key == "repository" else values[0]

    def _repository(self, node: Node, written: Any) -> Any:
        """Return the repository's JSON with its path made absolute, or else uploaded."""
        repository = read_repository(node, self._folders, self._report, from_this_machine=True)
        if self._report.problems or not (repository and repository.url and is_path(repository.url)):
            return written
        fields = written if isinstance(written, dict) else {}
        if not self._upload_repository:
            return fields | {"url": repository.url}
        warn = partial(self._report.warning, node)
        digest = self._upload_repository(repository, warn)
        warn("repository: the deployment keeps it as it is now. To follow it, give its URL.")
        return fields | {"url": None, "ref": None, "auth": None, "upload": digest}

    def _definition(self, kind: Kind, source: Map, prefix: str) -> dict[str, Any]:
        fields = self._map(source, prefix)
        if kind is TASK and "prompt_file" in fields:
            name = fields.get("id") or fields.get("name")
            draft = Draft(TASK, source, f"task '{name}'" if name else "task")
            self._prompts.inline(draft)
            del fields["prompt_file"]
            fields["prompt"] = draft.values.get("prompt")
            self._origins[f"{prefix}prompt"] = draft.place("prompt")
        return fields

    def _map(self, source: Map, prefix: str, *, any_keys: bool = False) -> dict[str, Any]:
        fields = {}
        for name, (key, node) in source.pairs.items():
            path = prefix + name[:60]
            self._origins[path] = key
            if name in FREE_FIELDS and not any_keys and not is_null(node):
                fields[name] = free_value(node, self._report)
            elif not is_null(node):
                fields[name] = self._value(node, path)
            elif source.file != FLAGS or prefix:
                fields[name] = None  # so that a misspelt key is still seen
        return fields

    def _value(self, node: Node, path: str) -> Any:
        """Convert a node to JSON. Scalars stay text: the field's type decides their meaning."""
        if isinstance(node, Map):
            return self._map(node, f"{path}.", any_keys=path.rpartition(".")[2] == "env")
        if isinstance(node, List):
            for at, member in enumerate(node.members):
                self._origins[f"{path}[{at}]"] = member
                if is_empty(member):
                    self._report.bad_value(member, "an entry of this list", "write or remove it")
            return [self._value(member, f"{path}[{at}]") for at, member in enumerate(node.members)]
        return node.text if isinstance(node, Scalar) else None

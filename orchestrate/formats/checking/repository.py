"""Reads a workflow's `repository`, and resolves a path in it from the file that has it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from orchestrate.formats.checking.drafts import Draft, read_part
from orchestrate.formats.checking.keys import PARTS
from orchestrate.formats.parsing.nodes import Map, Node
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.text import expand_home
from orchestrate.model.definitions import Repository, Workflow
from orchestrate.model.kinds import TASK
from orchestrate.rules.text.git_names import is_path
from orchestrate.rules.validation.repository import publishing_nothing, repository_problems


def read_repository(
    node: Node, folders: Mapping[str, Path], report: Report, *, from_this_machine: bool
) -> Repository | None:
    """Return the repository, with a path made absolute.

    Posted JSON may have a path only if it is `from_this_machine`, where it was made from a file.
    Otherwise a caller could read the server's repositories.
    """
    repository = read_part(PARTS["repository"], node, "repository", report)
    if not isinstance(repository, Repository):
        return None

    def place(field: str) -> Node:
        return (node.get(field) if isinstance(node, Map) else None) or node

    for field, problem in repository_problems(repository):
        report.problem(place(field), problem)
    if not (repository.url and is_path(repository.url)):
        return repository
    if node.file is not None and node.file in folders:
        return repository.model_copy(update={"url": absolute(repository.url, folders[node.file])})
    if not (from_this_machine and repository.url.startswith("/")):
        report.problem(
            place("url"),
            "repository: a path works only in a workflow file, from which it is uploaded. Give an "
            "https URL, or the digest of an uploaded git bundle as `upload`.",
        )
    return repository


def warn_of_publishing_nothing(drafts: Sequence[Draft], workflow: Workflow, report: Report) -> None:
    lone = set(publishing_nothing(workflow))
    for draft in (draft for draft in drafts if draft.kind is TASK and draft.id in lone):
        report.warning(
            draft.place("publish"),
            f"task '{draft.id}' is handed no step's work, so it would publish nothing. "
            f"Give the task before it `next_task: {draft.id}`.",
        )


def absolute(path: str, folder: Path) -> str:
    return os.path.realpath(folder / expand_home(path))

"""Merges the documents of all files into one outline of a workflow."""

from dataclasses import dataclass, field
from pathlib import PurePath

from orchestrate.formats.checking.drafts import check_keys
from orchestrate.formats.checking.keys import LISTS, SETTINGS
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar
from orchestrate.formats.parsing.report import Report
from orchestrate.model.fields import slug
from orchestrate.model.kinds import TASK, Kind

TOP_LEVEL_KEYS = (*LISTS, *SETTINGS)
# The keys that tell a bare task from a workflow. Both may have `tools`, `name` or `retry`.
NO_TASK_HAS = [key for key in LISTS if key not in TASK.keys]
ONLY_A_TASK_HAS = [key for key in TASK.keys if key not in TOP_LEVEL_KEYS]


@dataclass
class Outline:
    """The definitions and settings of some documents, in order and still as nodes."""

    definitions: list[tuple[Kind, Map]] = field(default_factory=list)
    settings: dict[str, list[Node]] = field(default_factory=lambda: {key: [] for key in SETTINGS})


def outline_of(documents: list[Node], report: Report) -> Outline:
    """Sort the documents' content into definitions and settings. A document may be a bare task."""
    outline = Outline()
    for document in documents:
        if not isinstance(document, Map):
            report.partial = True
            remedy = "write a map, with the list of tasks under 'tasks:'"
            report.bad_value(document, "the top level of a workflow", remedy)
        elif _is_bare_task(document):
            outline.definitions.append((TASK, named_after_file(TASK, document)))
        else:
            _add_document(outline, document, report)
    return outline


def named_after_file(kind: Kind, source: Map) -> Map:
    """Give a definition that has a file to itself the file's name as its id, if it has none."""
    if source.file and not (source.get("id") or source.get(kind.id_from)):
        texts = ("id", slug(PurePath(source.file).stem))
        key, value = (Scalar(source.file, source.at, text, plain=False) for text in texts)
        source.pairs["id"] = key, value
    return source


def _is_bare_task(document: Map) -> bool:
    keys = document.pairs.keys()
    return keys.isdisjoint(NO_TASK_HAS) and not keys.isdisjoint(ONLY_A_TASK_HAS)


def _add_document(outline: Outline, document: Map, report: Report) -> None:
    intended = check_keys(document, TOP_LEVEL_KEYS, "workflow", report)
    if intended & LISTS.keys() or document.incomplete:
        report.partial = True
    for key in document.pairs:
        if (node := document.get(key)) is None:
            continue
        if key in SETTINGS:
            outline.settings[key].append(node)
        elif key in LISTS:
            outline.definitions += ((LISTS[key], each) for each in _entries(key, node, report))


def _entries(key: str, node: Node, report: Report) -> list[Map]:
    noun = LISTS[key].noun
    if not isinstance(node, List):
        report.partial = True
        report.bad_value(node, key, f"write a list, starting each {noun} with '- id: …'")
        return []
    entries = []
    for member in node.members:
        if isinstance(member, Map):
            entries.append(member)
        else:
            report.partial |= not isinstance(member, Scalar)
            report.bad_value(member, f"a {noun}", "write a map of its fields, starting with its id")
    return entries

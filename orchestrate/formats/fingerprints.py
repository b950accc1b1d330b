"""Digests of what a workflow was read from, to tell later whether any of it has changed."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from orchestrate.formats.parsing.freeform import free_value
from orchestrate.formats.parsing.nodes import Node
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.text import printable


@dataclass(frozen=True)
class Fingerprints:
    """The digests of workflow files and of their prompt files, by absolute path."""

    workflows: dict[str, str]
    prompts: dict[str, str]


def digests_of_documents(documents: Iterable[Node], files: Iterable[Path]) -> dict[str, str]:
    """Digest the values in each file, so that comments, layout and key order do not count."""
    paths = {printable(path): path for path in files}
    values: dict[str, list[object]] = {}
    for document in documents:
        if path := paths.get(document.file or ""):
            values.setdefault(str(path.absolute()), []).append(free_value(document, Report()))
    texts = {path: json.dumps(each, sort_keys=True) for path, each in values.items()}
    return {path: digest_of(text.encode()) for path, text in texts.items()}


def digests_of_prompts(prompts: Mapping[Path, str]) -> dict[str, str]:
    return {str(path): digest_of(text.encode()) for path, text in prompts.items()}


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

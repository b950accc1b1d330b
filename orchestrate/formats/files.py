"""Resolves a workflow's `files` setting into source paths and their destinations."""

import fnmatch
import os
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from orchestrate.errors import Refused
from orchestrate.formats.parsing.nodes import Node, Scalar, located, one_or_many, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.parsing.text import expand_home, printable

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class FileEntry:
    """A file or folder to copy, and its destination within a step's working folder."""

    source: Path
    destination: PurePosixPath
    # True if named directly, in which case a symlink is followed. False for a glob's match.
    named: bool = True


def resolve_files(
    sections: list[Node], folders: dict[str, Path], report: Report
) -> tuple[FileEntry, ...]:
    """Expand the paths and globs under `files`. `folders` maps each workflow file to its folder."""
    listed: list[tuple[FileEntry, Node]] = []
    for section in sections:
        if section.file is None:
            report.problem(section, "files works only in a workflow file. Remove it.")
            continue
        for node in one_or_many(section):
            if not isinstance(node, Scalar) or not node.text or "\0" in node.text:
                report.bad_value(node, "files", "write a path or a glob, or a list of them")
                continue
            try:
                listed += ((entry, node) for entry in _entries(node.text, folders[section.file]))
            except Refused as error:
                report.problem(node, f"files: {quoted(node.text)} {error}")
            except OSError as error:
                report.problem(node, f"files: {cannot_read(error)}")
    return _without_overlaps(listed, report)


def _entries(pattern: str, folder: Path) -> list[FileEntry]:
    path = Path(os.path.normpath(folder / expand_home(pattern)))
    named = os.path.lexists(path)
    if named and not (path.is_file() or path.is_dir()):
        raise Refused("is neither a file nor a folder. Remove it.")
    if named and not path.name:
        raise Refused("is the whole file system. Name what the steps need.")
    # The workflow's own folder is never read as a pattern, whatever its name holds.
    base = Path(os.path.commonpath([folder, path]))
    sources = [path] if named else sorted(set(_glob(base, path.relative_to(base).parts)))
    if not sources:
        raise Refused(f"matches nothing. Paths are relative to {printable(folder)}.")
    return [
        FileEntry(
            source,
            PurePosixPath(
                source.relative_to(folder) if source.is_relative_to(folder) else source.name
            ),
            named,
        )
        for source in sources
    ]


def _glob(base: Path, parts: tuple[str, ...]) -> Iterator[Path]:
    """Yield the paths that match as in a shell, except that wildcards do not follow symlinks."""
    pending, seen = [(base, 0)], set()
    while pending:
        if (state := pending.pop()) in seen:
            continue
        seen.add(state)
        path, matched = state
        if matched == len(parts):
            if os.path.lexists(path):
                yield path
        elif not _WILDCARD.search(part := parts[matched]):
            pending.append((path / part, matched + 1))
        elif path.is_dir():
            last = matched + 1 == len(parts)
            # A final ** acts like *, because a folder that matches is copied whole.
            descends = part == "**" and not last
            if descends:
                pending.append((path, matched + 1))
            pending += (
                (child, matched if descends else matched + 1)
                for child in path.iterdir()
                if fnmatch.fnmatchcase(child.name, part)
                and (part.startswith(".") or not child.name.startswith("."))
                and (last or (child.is_dir() and not child.is_symlink()))
            )


def _without_overlaps(
    listed: list[tuple[FileEntry, Node]], report: Report
) -> tuple[FileEntry, ...]:
    """Drop entries that a listed folder already includes, and report conflicting destinations."""
    kept: dict[PurePosixPath, tuple[FileEntry, Node]] = {}
    for entry, node in sorted(listed, key=lambda pair: len(pair[0].destination.parts)):
        for ancestor in (entry.destination, *entry.destination.parents):
            if ancestor not in kept:
                continue
            outer, outer_node = kept[ancestor]
            inside = entry.destination.relative_to(ancestor)
            if outer.source / inside == entry.source:
                break
            if _occupies(outer, inside):
                report.problem(
                    node,
                    f"files: {printable(entry.source)} and {printable(outer.source / inside)} "
                    f"({located(outer_node)}) would both land at "
                    f"{quoted(str(entry.destination))}. Leave one out, or rename it.",
                )
                break
        else:
            kept[entry.destination] = entry, node
    return tuple(entry for entry, _ in kept.values())


def _occupies(outer: FileEntry, inside: PurePosixPath) -> bool:
    """Return whether `outer` has anything at `inside`, or a non-folder on the way to it."""
    path = Path(os.path.realpath(outer.source)) if outer.named else outer.source
    try:
        for part in inside.parts:
            if not stat.S_ISDIR(path.lstat().st_mode):
                return True
            path /= part
    except OSError:
        return False
    return os.path.lexists(path)


def cannot_read(error: OSError) -> str:
    """Return the message for a file that could not be read."""
    if error.filename is None:
        return (
            f"a file could not be read to its end ({error}). Try again once nothing writes to it."
        )
    return (
        f"{printable(error.filename)[:300]} cannot be read ({error.strerror}). "
        "Check its path and permissions, or leave it out."
    )

"""The workflow's `files`: which they are, and where each lands."""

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
    """A file or a folder, and where it lands within the working folder."""

    source: Path
    destination: PurePosixPath
    # Named outright, and so followed if it is a link. What a glob finds is not.
    named: bool = True


def resolve_files(
    sections: list[Node], folders: dict[str, Path], report: Report
) -> tuple[FileEntry, ...]:
    """`folders` has the folder of each workflow file."""
    found: list[tuple[FileEntry, Node]] = []
    for section in sections:
        if section.file is None:
            report.problem(section, "files works only in a workflow file. Remove it.")
            continue
        for node in one_or_many(section):
            if not isinstance(node, Scalar) or not node.text or "\0" in node.text:
                report.bad_value(node, "files", "write a path or a glob, or a list of them")
                continue
            try:
                found += ((entry, node) for entry in _entries(node.text, folders[section.file]))
            except Refused as error:
                report.problem(node, f"files: {quoted(node.text)} {error}")
            except OSError as error:
                report.problem(node, f"files: {cannot_read(error)}")
    return _without_overlaps(found, report)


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
    """As a shell would, but no wildcard leads through a link."""
    pending, seen = [(base, 0)], set()
    while pending:
        if (state := pending.pop()) in seen:
            continue
        seen.add(state)
        path, done = state
        if done == len(parts):
            if os.path.lexists(path):
                yield path
        elif not _WILDCARD.search(part := parts[done]):
            pending.append((path / part, done + 1))
        elif path.is_dir():
            last = done + 1 == len(parts)
            # A final ** is all that * is: whatever folder that matches comes whole.
            descends = part == "**" and not last
            if descends:
                pending.append((path, done + 1))
            pending += (
                (child, done if descends else done + 1)
                for child in path.iterdir()
                if fnmatch.fnmatchcase(child.name, part)
                and (part.startswith(".") or not child.name.startswith("."))
                and (last or (child.is_dir() and not child.is_symlink()))
            )


def _without_overlaps(found: list[tuple[FileEntry, Node]], report: Report) -> tuple[FileEntry, ...]:
    """Drop what a folder already brings, and report what would land on something else."""
    kept: dict[PurePosixPath, tuple[FileEntry, Node]] = {}
    for entry, node in sorted(found, key=lambda pair: len(pair[0].destination.parts)):
        for above in (entry.destination, *entry.destination.parents):
            if above not in kept:
                continue
            outer, outer_node = kept[above]
            inside = entry.destination.relative_to(above)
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
    """Whether `outer` brings something to that place, or anything but folders on the way to it."""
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
    if error.filename is None:
        return (
            f"a file could not be read to its end ({error}). Try again once nothing writes to it."
        )
    return (
        f"{printable(error.filename)[:300]} cannot be read ({error.strerror}). "
        "Check its path and permissions, or leave it out."
    )

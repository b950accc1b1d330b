"""Saves the working folder as a snapshot, after the agent's processes have ended."""

from __future__ import annotations

import os
import stat
import tarfile
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO

from orchestrate.runner.files.artifacts import CannotStore, digest_of, is_foreign, make_readable
from orchestrate.runner.link.delivery import Delivery

MAX_BYTES = 1024**3
MOST_ENTRIES = 200_000
IGNORED_FILES_FACTOR = 4  # so much larger are the limits for a checkout, which has its dependencies
_REMEDY = "Remove what can be made again in after_run, or keep it in a volume."


def save(
    folder: Path,
    delivery: Delivery,
    check: Callable[[], None],
    note: Callable[[str], None],
    in_git: Collection[str] | None = None,
) -> str:
    """Upload `folder` as a gzipped tar, and return its blob.

    For a checkout, `in_git` has the files and folders that travel by git, which are left out.
    If the folder is too large or unreadable, log why and return "". The outcome is not affected.
    """
    try:
        with tempfile.TemporaryFile() as file:
            _pack(folder.resolve(), file, check, in_git)
            size = file.tell()
            file.seek(0)
            digest = digest_of(file, check)
            delivery.upload_file(file, size, digest)
    except (CannotStore, OSError) as problem:
        note(f"No snapshot was saved: {problem}")
        return ""
    return digest


def _pack(
    folder: Path, file: IO[bytes], check: Callable[[], None], in_git: Collection[str] | None
) -> None:
    factor = 1 if in_git is None else IGNORED_FILES_FACTOR
    most_bytes, most_entries = factor * MAX_BYTES, factor * MOST_ENTRIES
    # Measure first, so that no time is spent compressing a folder that is too large.
    members, total = [], 0
    for member in _members(folder, in_git or ()):
        members.append(member)
        total += member.size
        if total > most_bytes:
            raise CannotStore(f"the working folder is over {most_bytes >> 30} GiB. {_REMEDY}")
        if len(members) > most_entries:
            raise CannotStore(f"the working folder has over {most_entries:,} entries. {_REMEDY}")
    with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1) as archive:
        for member in members:
            check()
            if member.isreg():
                flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
                with os.fdopen(os.open(folder / member.name, flags), "rb") as content:
                    archive.addfile(member, content)
            else:
                archive.addfile(member)


def _members(folder: Path, in_git: Collection[str]) -> Iterator[tarfile.TarInfo]:
    """Yield a tar header for each entry but pipes and sockets. Hard links become separate files."""
    owner, pending = folder.stat().st_uid, [folder]
    while pending:
        make_readable(pending[-1], 0o500)
        for path in sorted(pending.pop().iterdir()):
            status, member = path.lstat(), tarfile.TarInfo(str(path.relative_to(folder)))
            if path.name == ".git" and str(path.parent.relative_to(folder)) in in_git:
                continue
            if member.name in in_git:
                pending += [path] if stat.S_ISDIR(status.st_mode) else []
                continue
            member.mode, member.mtime = status.st_mode & 0o777, status.st_mtime
            if stat.S_ISDIR(status.st_mode):
                member.type = tarfile.DIRTYPE
                pending.append(path)
            elif stat.S_ISLNK(status.st_mode):
                member.type, member.linkname = tarfile.SYMTYPE, str(path.readlink())
            elif stat.S_ISREG(status.st_mode) and not is_foreign(status, owner):
                make_readable(path, 0o400)
                member.size = status.st_size
            else:
                continue
            yield member

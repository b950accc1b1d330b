"""Saves the working folder as a snapshot, after the agent's processes have ended."""

from __future__ import annotations

import os
import stat
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from orchestrate.runner.files.artifacts import CannotStore, digest_of, is_foreign, make_readable
from orchestrate.runner.link.delivery import Delivery

MAX_BYTES = 1024**3
MOST_ENTRIES = 200_000
_REMEDY = "Remove what can be made again in after_run, or keep it in a volume."


def save(
    folder: Path, delivery: Delivery, check: Callable[[], None], note: Callable[[str], None]
) -> str:
    """Upload `folder` as a gzipped tar, and return its blob.

    If the folder is too large or unreadable, log why and return "". The outcome is not affected.
    """
    try:
        with tempfile.TemporaryFile() as file:
            _pack(folder.resolve(), file, check)
            size = file.tell()
            file.seek(0)
            digest = digest_of(file, check)
            delivery.upload_file(file, size, digest)
    except (CannotStore, OSError) as problem:
        note(f"No snapshot was saved: {problem}")
        return ""
    return digest


def _pack(folder: Path, file: IO[bytes], check: Callable[[], None]) -> None:
    # Measure first, so that no time is spent compressing a folder that is too large.
    members, total = [], 0
    for member in _members(folder):
        members.append(member)
        total += member.size
        if total > MAX_BYTES:
            raise CannotStore(f"the working folder is over {MAX_BYTES >> 30} GiB. {_REMEDY}")
        if len(members) > MOST_ENTRIES:
            raise CannotStore(f"the working folder has over {MOST_ENTRIES:,} entries. {_REMEDY}")
    with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1) as archive:
        for member in members:
            check()
            if member.isreg():
                flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
                with os.fdopen(os.open(folder / member.name, flags), "rb") as content:
                    archive.addfile(member, content)
            else:
                archive.addfile(member)


def _members(folder: Path) -> Iterator[tarfile.TarInfo]:
    """Yield a tar header for each entry but pipes and sockets. Hard links become separate files."""
    owner, pending = folder.stat().st_uid, [folder]
    while pending:
        make_readable(pending[-1], 0o500)
        for path in sorted(pending.pop().iterdir()):
            status, member = path.lstat(), tarfile.TarInfo(str(path.relative_to(folder)))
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

"""Unpacks a workflow's files or a snapshot, so that nothing lands outside the work folder."""

from __future__ import annotations

import os
import shutil
import tarfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from orchestrate.runner.process.confinement import RunnerError


def unpack(
    archive: IO[bytes], folder: Path, check: Callable[[], None], *, exact: bool = False
) -> list[str]:
    """Unpack a gzipped tar into an empty folder, and return its members' names.

    `check` may raise to interrupt it. With `exact`, files keep their permissions and times, which
    git and make rely on.
    """
    links, names = [], []
    with tarfile.open(fileobj=archive, mode="r|gz") as members:
        for member in members:
            check()
            names.append(member.name)
            target = _safe_path(folder, member.name)
            if member.isdir():
                target.mkdir(parents=True, exist_ok=True)
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            if member.issym():
                links.append((target, member))
            else:
                with _content(members, member, folder) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
                usual = 0o755 if member.mode & 0o100 else 0o644
                target.chmod(member.mode & 0o777 if exact else usual)
                if exact:
                    os.utime(target, (member.mtime, member.mtime))
    # Links come last, when all their parents are real folders, so no write can pass through one.
    for target, member in links:
        try:
            target.symlink_to(member.linkname)
        except FileExistsError:
            raise RunnerError(
                f"{member.name!r} is both a link and a file or folder. Keep one of them."
            ) from None
    return names


def _safe_path(folder: Path, name: str) -> Path:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts:
        raise RunnerError(f"{name!r} lies outside the work folder. Give it a path within.")
    return folder / path


def _content(members: tarfile.TarFile, member: tarfile.TarInfo, folder: Path) -> IO[bytes]:
    if member.islnk():
        return _safe_path(folder, member.linkname).open("rb")
    content = members.extractfile(member) if member.isreg() else None
    if content is None:
        raise RunnerError(f"{member.name!r} is not a file, a folder or a link. Leave it out.")
    return content

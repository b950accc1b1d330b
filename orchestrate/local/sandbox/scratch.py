"""The folders that attempts work in.

Each process has one folder under `scratch`, and holds a lock on the file of the same name with
`.lock`. The system drops the lock when the process dies, which tells the next one to clean up.
"""

import fcntl
import itertools
import logging
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

logger = logging.getLogger(__name__)


class Scratch:
    """This process's scratch folder, which it keeps locked until `close`."""

    def __init__(self, root: Path) -> None:
        make_folder(root)
        while True:
            self.folder = root / secrets.token_hex(4)
            self._lock_file = self.folder.with_suffix(".lock")
            self._lock = os.open(self._lock_file, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            fcntl.flock(self._lock, fcntl.LOCK_EX)
            # Until it was locked, the file looked abandoned, and a sweep may have taken it.
            if self._lock_file.exists():
                break
            os.close(self._lock)
        try:
            self.folder.mkdir(mode=0o700)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        _remove_with_lock_file(self._lock_file)
        os.close(self._lock)


def make_folder(folder: Path) -> None:
    """Create a private folder if it is missing. A file in its place is renamed, not lost."""
    if os.path.lexists(folder) and not folder.is_dir():
        with suppress(FileNotFoundError):  # another process was first
            folder.rename(folder.with_name(f"{folder.name}.stray-{secrets.token_hex(4)}"))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)


def sweep(root: Path) -> None:
    """Remove what dead processes left."""
    for lock_file in filter(os.path.isfile, root.glob("?*.lock")):
        with suppress(OSError), lock_file.open("r+b") as lock:  # held, or swept by another
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _remove_with_lock_file(lock_file)


def is_in_use(folder: Path) -> bool:
    """Return whether the process that made this folder is alive."""
    try:
        with folder.with_suffix(".lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _remove_with_lock_file(lock_file: Path) -> None:
    # If the folder stays, so does its lock file, and a later sweep tries again.
    if remove(lock_file.with_suffix("")):
        lock_file.unlink(missing_ok=True)


def remove(folder: Path) -> bool:
    """Remove a folder whatever an agent did to it, following no link. Return whether it is gone."""
    try:
        if stat.S_ISDIR(folder.lstat().st_mode):
            folder.chmod(0o700)
            _empty(folder)
            folder.rmdir()
        else:
            folder.unlink()
    except OSError as error:
        if os.path.lexists(folder):
            logger.warning("Could not remove %s (%s). Remove it by hand.", folder, error)
            return False
    return True


def _empty(top: Path) -> None:
    """Remove everything in `top`.

    Nested folders are first moved up to `top`, so that depth costs no stack, path length or open
    files.
    """
    prefix = top / secrets.token_hex(4)
    spare_names = (f"{prefix}-{number}" for number in itertools.count())
    pending = _remove_leaves(str(top))
    while pending:
        os.chmod(folder := pending.pop(), 0o700)
        for inner in _remove_leaves(folder):
            os.chmod(inner, 0o700)
            os.rename(inner, moved := next(spare_names))
            pending.append(moved)
        os.rmdir(folder)


def _remove_leaves(folder: str) -> list[str]:
    """Remove a folder's files and empty subfolders, and return its other subfolders."""
    with os.scandir(folder) as scan:
        entries = list(scan)
    non_empty = []
    for entry in entries:
        if not entry.is_dir(follow_symlinks=False):
            os.unlink(entry.path)
            continue
        try:
            os.rmdir(entry.path)
        except OSError:
            non_empty.append(entry.path)
    return non_empty

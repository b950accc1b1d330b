"""Keeps the checkouts of ended attempts, so that a run's next step need not write every file again.

Nothing that an agent did survives. Before any command runs, each file's inode and change time are
noted, which a command cannot forge. Before the folder is used again, all that is not exactly so is
removed, and git then writes what is missing.
"""

import itertools
import os
import re
import stat
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from orchestrate.local.sandbox.scratch import remove
from orchestrate.runner.process.confinement import Layout

SPARE_CHECKOUTS = 4
_TICK_SECONDS = 0.05  # a file system whose times are coarser than this cannot show a change
_OPEN_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW

_Key = tuple[str, str | None]  # the run, and the blob of the ignored files that were restored


@dataclass
class _Folder:
    """A folder as it was before any command ran."""

    identity: tuple[object, ...] = ()
    changed_at: int = 0
    files: dict[str, tuple[int, int]] = field(default_factory=dict)  # inode and change time
    folders: dict[str, "_Folder"] = field(default_factory=dict)


@dataclass(frozen=True)
class _Kept:
    key: _Key
    path: Path  # holds `work` and `index`
    noted: _Folder
    restored_files: frozenset[str]


class SpareCheckouts:
    """The spare checkouts of one process. Any thread may use it."""

    def __init__(self, root: Path) -> None:
        self._paths = (root / str(number) for number in itertools.count())
        self._lock = threading.Lock()
        self._kept: list[_Kept] = []

    def take(self, key: _Key) -> _Kept | None:
        with self._lock:
            kept = next((at for at in reversed(self._kept) if at.key == key), None)
            self._kept = [at for at in self._kept if at is not kept]
        return kept

    def keep(self, key: _Key, layout: Layout, noted: _Folder, restored: frozenset[str]) -> None:
        with self._lock:
            path = next(self._paths)
        path.mkdir(parents=True)
        layout.work.chmod(0o700)
        layout.work.rename(path / "work")
        layout.index.rename(path / "index")
        with self._lock:
            self._kept.append(_Kept(key, path, noted, restored))
            oldest, self._kept = self._kept[:-SPARE_CHECKOUTS], self._kept[-SPARE_CHECKOUTS:]
        for kept in oldest:
            remove(kept.path)


class SpareForAttempt:
    """One attempt's use of the spare checkouts. Implements `runner.git.checkout.Spare`."""

    def __init__(self, spares: SpareCheckouts, run: str) -> None:
        self._spares = spares
        self._key: _Key = (run, None)
        self._noted = _Folder()
        self._restored_files: frozenset[str] = frozenset()
        self._is_reusable = False

    def take(self, layout: Layout, restored: str | None) -> bool:
        self._key = (self._key[0], restored)
        if (kept := self._spares.take(self._key)) is None:
            return False
        try:
            top = str(kept.path / "work")
            gone = _remove_changes(top, "", kept.noted)
            # Git cannot write those again, so the folder is made afresh.
            if _identity(top) != kept.noted.identity or not kept.restored_files.isdisjoint(gone):
                return False
            (kept.path / "index").rename(layout.index)
            (kept.path / "work").replace(layout.work)
        except (OSError, RecursionError):
            layout.index.unlink(missing_ok=True)
            return False
        finally:
            remove(kept.path)
        self._noted, self._restored_files = kept.noted, kept.restored_files
        return True

    def note_filled(self, layout: Layout, restored_files: Collection[str]) -> None:
        self._restored_files |= frozenset(restored_files)
        with suppress(OSError, RecursionError):
            _note(str(layout.work), self._noted)
            folder = layout.index.parent
            self._is_reusable = not _is_in_memory(folder) and _clock_moves_on(folder)

    def give_back(self, layout: Layout) -> None:
        if self._is_reusable:
            with suppress(OSError):
                self._spares.keep(self._key, layout, self._noted, self._restored_files)


def _identity(folder: str) -> tuple[object, ...]:
    status = os.lstat(folder)
    names = sorted(os.listxattr(folder, follow_symlinks=False))
    return status.st_ino, status.st_mode, *((name, os.getxattr(folder, name)) for name in names)


def _note(path: str, noted: _Folder, *, is_top: bool = True) -> None:
    """Bring the notes on a folder up to date. Git replaces a file, so its folder shows a change."""
    if (changed_at := os.lstat(path).st_ctime_ns) != noted.changed_at:
        before, noted.folders, noted.files = noted.folders, {}, {}
        noted.identity, noted.changed_at = _identity(path), changed_at
        with os.scandir(path) as entries:
            for entry in entries:
                if is_top and entry.name == ".git":
                    continue
                if entry.is_dir(follow_symlinks=False):
                    noted.folders[entry.name] = before.get(entry.name) or _Folder()
                else:
                    status = entry.stat(follow_symlinks=False)
                    noted.files[entry.name] = status.st_ino, status.st_ctime_ns
    for name, inner in noted.folders.items():
        _note(f"{path}/{name}", inner, is_top=False)


def _remove_changes(path: str, relative: str, noted: _Folder) -> list[str]:
    """Remove all in a folder that is not as noted. Return the noted paths that are now missing."""
    intact, gone = set(), []
    descriptor = os.open(path, _OPEN_FOLDER)
    try:
        for name in os.listdir(descriptor):
            status = os.lstat(name, dir_fd=descriptor)
            if noted.files.get(name) == (status.st_ino, status.st_ctime_ns):
                intact.add(name)
            elif (inner := noted.folders.get(name)) and _is_same(f"{path}/{name}", status, inner):
                intact.add(name)
                gone += _remove_changes(f"{path}/{name}", f"{relative}{name}/", inner)
            elif not remove(Path(path, name)):
                raise OSError(f"{name} cannot be removed")
    finally:
        os.close(descriptor)
    if len(intact) < len(noted.files) + len(noted.folders):
        gone += (relative + name for name in noted.files if name not in intact)
        for name in set(noted.folders) - intact:
            gone += _paths_in(f"{relative}{name}", noted.folders.pop(name))
        noted.changed_at = 0
    return gone


def _is_same(path: str, status: os.stat_result, noted: _Folder) -> bool:
    if not stat.S_ISDIR(status.st_mode) or status.st_ino != noted.identity[0]:
        return False
    return status.st_ctime_ns == noted.changed_at or _identity(path) == noted.identity


def _paths_in(relative: str, noted: _Folder) -> list[str]:
    inner = (
        at for name, each in noted.folders.items() for at in _paths_in(f"{relative}/{name}", each)
    )
    return [relative, *(f"{relative}/{name}" for name in noted.files), *inner]


def _is_in_memory(folder: Path) -> bool:
    """Return whether the folder is on a tmpfs, where a write through `mmap` changes no time."""
    device = folder.stat().st_dev
    mount = rf"^\d+ \d+ {os.major(device)}:{os.minor(device)} .* - (tmpfs|ramfs) "
    return bool(re.search(mount.encode(), Path("/proc/self/mountinfo").read_bytes(), re.MULTILINE))


def _clock_moves_on(folder: Path) -> bool:
    """Wait until a change gets a later time than all so far. Return False if that takes long."""
    give_up_at = time.monotonic() + _TICK_SECONDS
    os.utime(folder)
    first = folder.stat().st_ctime_ns
    while time.monotonic() < give_up_at:
        os.utime(folder)
        if folder.stat().st_ctime_ns > first:
            return True
        time.sleep(0.001)
    return False

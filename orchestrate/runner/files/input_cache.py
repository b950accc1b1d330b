"""Keeps the artifacts that attempts were given, so that the run's next attempts get hard links.

A cached file is a copy, never the stored blob itself. In a sandbox or a container the inputs are
read-only, so attempts share one copy. A plain process can write to its inputs, so there each copy
serves one attempt at a time, and is compared with its digest before it serves another.
"""

from __future__ import annotations

import hashlib
import itertools
import os
import stat
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrate.wire.manifest import Entry

SPARE_BYTES = 1024**3  # of the copies that no attempt is using
_SMALLEST_CHARGE = 64 * 1024  # so that the number of files is bounded too
_CHECK_EVERY_SECONDS = 1.0

Mounter = Callable[[str, Callable[[Path], None], Callable[[], None]], None]
"""Has a sandbox mount an inputs folder that attempts share.

It takes a key for the content, a function that fills a folder, and a check that may raise.
"""


class InputCache:
    """A folder of copies, on the file system of the attempts' folders. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        """Take over the copies in `folder`, which a reused container's earlier runner left."""
        self._folder = folder
        self._changed = threading.Condition()
        self._claimed: set[str] = set()
        self._seats: set[tuple[str, int]] = set()
        folder.mkdir(mode=0o700, exist_ok=True)
        found = sorted((path.stat().st_ctime, path.name) for path in folder.iterdir())
        self._charges = OrderedDict((name, _charge(folder / name)) for _, name in found)

    @contextmanager
    def for_attempt(self, run: str, *, writable: bool) -> Iterator[Copies]:
        """Yield the copies that one attempt may use. Runs never share any."""
        if not writable:
            yield Copies(self, run, writable=False)
            return
        with self._changed:
            seat = next((run, at) for at in itertools.count() if (run, at) not in self._seats)
            self._seats.add(seat)
        try:
            yield Copies(self, f"{run}/{seat[1]}", writable=True)
        finally:
            with self._changed:
                self._seats.remove(seat)

    def trim(self, wanted: Sequence[str]) -> None:
        """Drop the least recently used copies past `SPARE_BYTES`, but none in use or `wanted`."""
        with self._changed:
            keep = self._claimed.union(wanted)
            others = [(name, size) for name, size in self._charges.items() if name not in keep]
            excess = sum(size for _, size in others) - SPARE_BYTES
            for name, size in others:
                if excess <= 0:
                    return
                excess -= size
                with suppress(FileNotFoundError):
                    if (self._folder / name).stat().st_nlink > 1:
                        continue
                    (self._folder / name).unlink()
                del self._charges[name]

    @contextmanager
    def claimed(self, name: str, check: Callable[[], None]) -> Iterator[Path]:
        """Yield the path of a copy, which may not exist yet. Others who want it wait meanwhile."""
        with self._changed:
            while name in self._claimed:
                check()
                self._changed.wait(_CHECK_EVERY_SECONDS)
            self._claimed.add(name)
        try:
            yield self._folder / name
        finally:
            with self._changed:
                self._charges.pop(name, None)
                with suppress(OSError):
                    self._charges[name] = _charge(self._folder / name)
                self._claimed.remove(name)
                self._changed.notify_all()


@dataclass(frozen=True)
class Copies:
    """The part of a cache that one attempt may use."""

    cache: InputCache
    owner: str
    writable: bool  # the attempt's commands can change its inputs
    mount: Mounter | None = None

    def names_for(self, entries: Sequence[Entry]) -> list[str]:
        """Return the name of each entry's copy, and make room for them.

        Equal files of one attempt get separate copies. As links to each other, they would stay
        linked after `cp -a` or `tar`, and editing one would change both.
        """
        seen: Counter[tuple[str, bool]] = Counter()
        names = []
        for entry in entries:
            content = (entry["sha256"], entry["executable"])
            seen[content] += 1
            key = f"{self.owner} {content} {seen[content]}"
            names.append(hashlib.sha256(key.encode()).hexdigest())
        self.cache.trim(names)
        return names

    def place(
        self,
        name: str,
        path: Path,
        *,
        download: Callable[[], None],
        is_intact: Callable[[Path], bool],
        check: Callable[[], None],
    ) -> None:
        """Link the copy to `path`. If that fails, call `download` to write `path`, and keep it."""
        with self.cache.claimed(name, check) as copy:
            with suppress(OSError):
                if not self.writable or (_is_unshared_file(copy) and is_intact(copy)):
                    os.link(copy, path)
                    return
            download()
            with suppress(OSError):  # some file systems have no hard links
                copy.unlink(missing_ok=True)
                os.link(path, copy)


def _is_unshared_file(path: Path) -> bool:
    status = path.lstat()
    return stat.S_ISREG(status.st_mode) and status.st_nlink == 1


def _charge(path: Path) -> int:
    return max(path.stat().st_size, _SMALLEST_CHARGE)

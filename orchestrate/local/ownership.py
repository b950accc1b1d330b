"""Records which process executes which run, with one file lock for each run.

The system releases a process's locks when it dies.
"""

import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path

from orchestrate.model.records import RunRef


class Claim(Enum):
    REFUSED = auto()  # another process has it
    HELD = auto()
    INHERITED = auto()  # newly held, after its last owner left it unfinished


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._held: dict[RunRef, int] = {}

    @property
    def held(self) -> list[RunRef]:
        with self._lock:
            return list(self._held)

    @property
    def recorded(self) -> list[RunRef]:
        """The runs with a lock file: a process owns them, or left before they were wrapped up."""
        return [RunRef(*path.name.split(".")) for path in self._folder.glob("[!.]*.*")]

    def __contains__(self, run: RunRef) -> bool:
        return run in self._held

    def claim(self, run: RunRef) -> Claim:
        with self._lock:
            if run in self._held:
                return Claim.HELD
            self._folder.mkdir(mode=0o700, exist_ok=True)
            while True:
                descriptor = os.open(self._path(run), os.O_RDWR | os.O_CREAT, 0o600)
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    os.close(descriptor)
                    return Claim.REFUSED
                if (status := os.fstat(descriptor)).st_nlink:
                    break
                os.close(descriptor)  # its owner removed it between the open and the lock
            self._held[run] = descriptor
            os.ftruncate(descriptor, 1)
            return Claim.INHERITED if status.st_size else Claim.HELD

    @contextmanager
    def lock_if_ownerless(self, run: RunRef) -> Iterator[bool]:
        """Yield whether the run's owner has gone. If so, nobody can claim it during the block."""
        with self._lock:
            own = run in self._held
        if own or not self._path(run).exists():
            yield False
            return
        with self._path(run).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                yield False
            else:
                yield True

    def release(self, run: RunRef, *, finished: bool) -> None:
        with self._lock:
            if (descriptor := self._held.pop(run, None)) is not None:
                if finished:
                    self._path(run).unlink(missing_ok=True)
                os.close(descriptor)

    def _path(self, run: RunRef) -> Path:
        return self._folder / f"{run.workspace}.{run.id}"

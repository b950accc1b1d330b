"""Records which process executes which run, with one file lock for each run.

The system releases a process's locks when it dies. A file's size says how its run was left: every
version of Orchestrate takes over a run whose file is not empty.
"""

import fcntl
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path

from orchestrate.errors import Unavailable
from orchestrate.local.sandbox.scratch import make_folder
from orchestrate.model.records import RunRef

_EXECUTED, _PARKED = 1, 2  # sizes
_NAME = re.compile(r"([\w-]{1,64})\.(\w{1,64})", re.ASCII)
_SERVERS = ".serve"


class Claim(Enum):
    REFUSED = auto()  # another process has it
    HELD = auto()
    INHERITED = auto()  # newly held, after its last owner left it unfinished
    UNPARKED = auto()  # newly held, after it was let go with nothing under way


class Ownership:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._held: dict[RunRef, int] = {}

    @property
    def held(self) -> list[RunRef]:
        with self._lock:
            return list(self._held)

    def recorded(self) -> Iterator[RunRef]:
        """Yield the runs with a lock file, which they have until they are wrapped up."""
        for path in self._folder.glob("*.*"):
            if (name := _NAME.fullmatch(path.name)) and path.is_file():
                yield RunRef(*name.groups())

    def __contains__(self, run: RunRef) -> bool:
        return run in self._held

    def __len__(self) -> int:
        return len(self._held)

    def claim(self, run: RunRef) -> Claim:
        with self._lock:
            if run in self._held:
                return Claim.HELD
            while True:
                descriptor = self._open(self._path(run))
                try:
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    os.close(descriptor)
                    return Claim.REFUSED
                if (status := os.fstat(descriptor)).st_nlink:
                    break
                os.close(descriptor)  # its owner removed it between the open and the lock
            self._held[run] = descriptor
            os.ftruncate(descriptor, _EXECUTED)
            return {0: Claim.HELD, _PARKED: Claim.UNPARKED}.get(status.st_size, Claim.INHERITED)

    @contextmanager
    def lock_if_ownerless(self, run: RunRef) -> Iterator[bool]:
        """Yield whether the run's owner has gone. If so, nobody can claim it during the block."""
        with self._lock:
            own = run in self._held
        if own:
            yield False
        else:
            with _lock_if_free(self._path(run)) as free:
                yield bool(free)

    def release(self, run: RunRef, *, finished: bool = False, parked: bool = False) -> None:
        with self._lock:
            if (descriptor := self._held.pop(run, None)) is None:
                return
            try:
                if finished:
                    self._path(run).unlink(missing_ok=True)
                elif parked:
                    os.ftruncate(descriptor, _PARKED)
            finally:
                os.close(descriptor)

    def is_parked(self, run: RunRef) -> bool:
        with suppress(OSError):
            return self._path(run).stat().st_size == _PARKED
        return False

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Show during the block that a process will take the parked runs when they are due."""
        descriptor = self._open(self._folder / _SERVERS)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            yield
        finally:
            os.close(descriptor)

    def is_served(self) -> bool:
        with _lock_if_free(self._folder / _SERVERS) as free:
            return free is False

    def _open(self, path: Path) -> int:
        try:
            make_folder(self._folder)
            return os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        except OSError as error:
            raise Unavailable(
                f"Cannot open the lock file {path}: {error.strerror}. Check that the disk has free "
                "space, that nothing else has that name, and that `ulimit -n` is not too low."
            ) from error

    def _path(self, run: RunRef) -> Path:
        return self._folder / f"{run.workspace}.{run.id}"


@contextmanager
def _lock_if_free(path: Path) -> Iterator[bool | None]:
    """Yield whether the file could be locked for the block, or None if there is no such file."""
    try:
        file = path.open("rb")
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        yield None
        return
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            yield False
        else:
            yield True

"""Writes a large context file only if a command opens it.

The file starts with its final size and no content. A lease makes the kernel hold back the first
`open` until the content is there, so the command sees an ordinary file. A non-blocking `open`, as
`tar` and `gzip` make, fails instead. Then the step starts again with the file written first.
"""

from __future__ import annotations

import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from orchestrate.runner.files import leases
from orchestrate.runner.process.confinement import INSIDE
from orchestrate.runner.process.environment import CONTEXT_VARIABLE
from orchestrate.wire.protocol import Assignment, LeaseLost

# As shares of the time for which the kernel holds back an opener:
_LOOK_EVERY = 0.1  # bounds when an `open` began, even if this process was suspended meanwhile
_GIVE_UP_AFTER = 0.8  # leaves time to kill the command

_PATH = re.compile(r"[\w./-]+")
_SCRIPT_BYTES = 1024 * 1024
_MOST_WORDS = 2000  # that are looked up as files, which bounds the cost of a named data file
_READ_BY = {"make": ("Makefile", "makefile", "GNUmakefile"), "npm": ("package.json",)}


class ContextLate(Exception):
    """The context file was not ready when a command wanted it."""

    def __init__(self) -> None:
        super().__init__("The context file was not ready when a command opened it.")


def size_if_deferrable(assignment: Assignment, work: Path) -> int | None:
    """Return the context file's size if writing it can wait, and None if it is to be written now.

    A command that names the file, itself or through its scripts in `work`, is about to read it.
    Writing it now spares the restart after a non-blocking `open`.
    """
    if not (size := assignment.get("context_size")):
        return None
    commands = [assignment["command"], assignment["before_run"], assignment["after_run"]]
    for tool in assignment.get("tools", ()):
        commands += [tool["check"], tool["install"]]
    text = " ".join(word for command in commands for word in command or ())
    return None if any(CONTEXT_VARIABLE in each for each in _with_scripts(text, work)) else size


def _with_scripts(command: str, work: Path) -> Iterator[str]:
    """Yield the command, the start of each file in `work` that it names, and so on from those."""
    yield command
    work = work.resolve()
    unsearched = [(command, work)]
    tried: set[str] = set()
    while unsearched:
        text, folder = unsearched.pop(0)
        for word in dict.fromkeys(_PATH.findall(text)):
            # A leading slash is what is left of "$(dirname "$0")/next.sh" or "$PWD/next.sh".
            names = _READ_BY.get(word, ()) or (word.removeprefix(f"{INSIDE.work}/").lstrip("/"),)
            for path in {f"{base}/{name}" for base in (work, folder) for name in names} - tried:
                tried.add(path)
                if len(tried) > _MOST_WORDS:
                    return
                if script := _start_of(path, work):
                    yield script
                    unsearched.append((script, Path(path).parent))


def _start_of(name: str, work: Path) -> str:
    """Return the start of a file, or "" if it is none or lies outside `work`."""
    with suppress(OSError):
        if os.access(name, os.R_OK) and (path := Path(name).resolve()).is_relative_to(work):
            with path.open(encoding="latin-1") as file:
                return file.read(_SCRIPT_BYTES)
    return ""


class DeferredFile:
    """A file that a thread fills when it is first opened. Unless `is_leased`, it stays empty.

    `fill` is given the file and a check, which raises once the content is no longer needed. `wake`
    is called when `check` has something to raise, or `refused_an_opener` has become true.
    """

    def __init__(
        self,
        path: Path,
        size: int,
        fill: Callable[[IO[bytes], Callable[[], None]], None],
        wake: Callable[[], None],
    ) -> None:
        self._path = path
        self._size = size
        self._fill = fill
        self._wake = wake
        self.was_opened = False
        self.refused_an_opener = False
        self._seen_opener = threading.Event()  # the two above are settled
        self._file = path.open("wb")
        self._lock = threading.Lock()
        self._tried = threading.Event()  # to take the lease
        self._waiting = False  # the thread has the lease, and nobody has opened the file
        self._closing = False
        self._needed = False
        self._due: float | None = None  # while it is leased: when it is too late for an opener
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="runner-context", daemon=True)
        self._thread.start()
        self._tried.wait()

    @property
    def is_leased(self) -> bool:
        return self._due is not None

    def check(self) -> None:
        """Raise if the file could not be filled, or not in time. The command must be killed."""
        with self._lock:
            if self._error:
                raise self._error
            if self._is_overdue() and leases.is_wanted(self._file.fileno()):
                raise ContextLate

    def settle(self) -> None:
        """Call this when the commands have ended. Raise unless all that they read was whole.

        Without a sandbox, a command can link or move the file among its artifacts without opening
        it. Then it is filled here.
        """
        self.check()
        if leases.is_wanted(self._file.fileno()):
            self._seen_opener.wait()  # a refused command may end before the thread has woken
        status = os.fstat(self._file.fileno())
        if status.st_nlink > int(self._path.exists()):
            self._needed = True
            self._interrupt()
            self._thread.join()
            self.check()

    def close(self) -> None:
        """Call this only when no command runs, since it lets any opener through."""
        self._closing = True
        self._interrupt()
        self._thread.join()
        with suppress(OSError):  # after a failed write, closing tries it again
            self._file.close()

    def _interrupt(self) -> None:
        with self._lock:
            if self._waiting and self._thread.ident:
                leases.interrupt(self._thread.ident)

    def _is_overdue(self) -> bool:
        return self._due is not None and time.monotonic() >= self._due

    def _serve(self) -> None:
        try:
            if seconds := self._lease():
                self._wait_for_opener(seconds)
                if not self._closing:
                    self._fill_and_release()
        except Exception as error:
            self._error = error  # the lease stays, so that the opener waits until it is killed
            self._wake()

    def _lease(self) -> float | None:
        try:
            self._file.truncate(self._size)
            if seconds := leases.take(self._file.fileno()):
                self._waiting, self._due = True, time.monotonic() + _GIVE_UP_AFTER * seconds
            return seconds
        finally:
            self._tried.set()

    def _wait_for_opener(self, seconds: float) -> None:
        try:
            while not (self._closing or self._needed):
                now = time.monotonic()
                if leases.is_wanted(self._file.fileno()):
                    self.was_opened = True
                    self.refused_an_opener = leases.was_refused(self._file.fileno())
                    self._wake()
                    return
                self._due = now + _GIVE_UP_AFTER * seconds
                leases.wait(_LOOK_EVERY * seconds)
        finally:
            self._seen_opener.set()
            with self._lock:
                self._waiting = False

    def _fill_and_release(self) -> None:
        assert self._due is not None
        # A little past the moment, so that `check` finds it overdue.
        alarm = threading.Timer(self._due - time.monotonic() + 0.01, self._wake)
        alarm.start()
        try:
            self._fill(self._file, self._stop_if_closing)
            self._file.truncate()  # the content decides the size
        finally:
            alarm.cancel()
            alarm.join()
        with self._lock:
            if self._is_overdue() and leases.is_wanted(self._file.fileno()):
                raise ContextLate
            self._due = None
            leases.release(self._file.fileno())

    def _stop_if_closing(self) -> None:
        if self._closing:
            raise LeaseLost

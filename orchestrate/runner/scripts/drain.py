"""Waits for the processes that still write a command's output after the command has exited.

Without this, `exec > >(tee log | sort)` would lose what those filters had yet to print. This file
is copied next to the agent and run alone, with the command's standard output and error. It needs
Linux's /proc. Its argument is the command's timeout in seconds, or "stopping" after a SIGTERM.
"""

from __future__ import annotations

import os
import signal
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# How long to wait for processes that do nothing, and how long at most, in seconds.
BACKGROUND_IDLE, BACKGROUND_LONGEST = 2.0, 5.0
FILTER_IDLE, FILTER_LONGEST = 10.0, 60.0
BUSY_TICKS = 10  # processor time that counts as work, in hundredths of a second
FIRST_PAUSE, LONGEST_PAUSE = 0.002, 0.1

STOPPED = "Background processes were stopped. To keep all that they print, end with `wait`."
CUT_SHORT = (
    "The output may be cut short: a background process was still writing it, and was stopped. "
    "End the command with `wait`, or redirect that process's output."
)

File = tuple[int, int]  # device and inode


class Leftover(NamedTuple):
    """A process that the command left running."""

    parent: int
    session: int
    ticks: int
    started: int  # in ticks since the machine booted
    input: File | None  # its standard input, if that is a pipe
    outputs: set[File]


def _file(pid: int, descriptor: int, *, only_pipe: bool = False) -> File | None:
    with suppress(OSError):
        status = Path(f"/proc/{pid}/fd/{descriptor}").stat()
        if stat.S_ISFIFO(status.st_mode) or not only_pipe:
            return status.st_dev, status.st_ino
    return None


def _read(path: str) -> bytes:
    with suppress(OSError):
        return Path(path).read_bytes()
    return b""


def _processes() -> dict[int, Leftover]:
    found = {}
    for pid in (int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit()):
        fields = _read(f"/proc/{pid}/stat").rpartition(b")")[2].split()
        if fields and fields[0] != b"Z":
            found[pid] = Leftover(
                parent=int(fields[1]),
                session=int(fields[3]),
                ticks=sum(map(int, fields[11:15])),
                started=int(fields[19]),
                input=_file(pid, 0, only_pipe=True),
                outputs=set(filter(None, (_file(pid, 1), _file(pid, 2)))),
            )
    return found


class Drain:
    """The command's leftovers. A filter is one that reads from a pipe, or a child of such a one."""

    def __init__(self) -> None:
        processes = _processes()
        own, self._shell = processes[os.getpid()], processes[os.getppid()]
        self._session, self._outputs = own.session, own.outputs
        # What started before the command's shell belongs to its confinement.
        self._spared = {1, os.getpid(), os.getppid(), self._shell.parent}
        if self._shell.parent > 1:
            self._spared |= {
                pid for pid, process in processes.items() if process.parent == self._shell.parent
            }

    def leftovers(self) -> dict[int, Leftover]:
        return {
            pid: process
            for pid, process in _processes().items()
            if pid not in self._spared
            and (process.session == self._session or process.outputs & self._outputs)
        }

    def finish(self, timeout: float) -> None:
        """Wait briefly for background processes and kill them. Then let the filters finish.

        A filter such as `sort` prints nothing until all that write to it have gone.
        """
        used = float(_read("/proc/uptime").split()[0]) - self._shell.started / 100
        # A command that ended in time must not time out for its daemon. If it is past its timeout
        # already, that was extended while it waited for a person.
        spare = (timeout - used) / 2 if 0 <= used < timeout + 1 else timeout / 2
        busy = self._wait(self._background_writers, BACKGROUND_IDLE, min(BACKGROUND_LONGEST, spare))
        leftovers = self.leftovers()
        stopped = self._background_writers(leftovers)
        for pid in leftovers.keys() - _filters(leftovers) if stopped else ():
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        self._wait(self._writers, FILTER_IDLE, FILTER_LONGEST)
        if busy or self._writers(self.leftovers()):
            print(f"orchestrate: {CUT_SHORT}", file=sys.stderr)
        elif stopped:
            print(f"orchestrate: {STOPPED}", file=sys.stderr)

    def _writers(self, leftovers: dict[int, Leftover]) -> set[int]:
        return {pid for pid, process in leftovers.items() if process.outputs & self._outputs}

    def _background_writers(self, leftovers: dict[int, Leftover]) -> set[int]:
        """Return those that are no filters, and write to the output or to a filter."""
        filters = _filters(leftovers)
        pipes = self._outputs | {leftovers[pid].input for pid in filters}
        return {pid for pid in leftovers.keys() - filters if leftovers[pid].outputs & pipes}

    def _wait(
        self, awaited: Callable[[dict[int, Leftover]], set[int]], idle: float, longest: float
    ) -> bool:
        """Wait until none is `awaited`. Return whether some were still at work when time was up."""
        began = active_at = time.monotonic()
        pause, written, ticks = FIRST_PAUSE, None, 0
        while self._writers(leftovers := self.leftovers()) and awaited(leftovers):
            now = time.monotonic()
            now_written = sum(map(_bytes_written, leftovers))
            now_ticks = sum(process.ticks for process in leftovers.values())
            if now_written != written or abs(now_ticks - ticks) >= BUSY_TICKS:
                active_at, written, ticks = now, now_written, now_ticks
            if now >= active_at + idle:
                return False
            if now >= began + longest:
                return active_at > began + longest / 2
            time.sleep(pause)
            pause = min(pause * 2, LONGEST_PAUSE)
        return False


def _filters(leftovers: dict[int, Leftover]) -> set[int]:
    filters = {pid for pid, process in leftovers.items() if process.input}
    while children := {pid for pid, at in leftovers.items() if at.parent in filters} - filters:
        filters |= children
    return filters


def _bytes_written(pid: int) -> int:
    count = _read(f"/proc/{pid}/io").partition(b"wchar:")[2].split()
    return int(count[0]) if count else 0


def main() -> None:
    drain = Drain()
    if sys.argv[1] != "stopping":
        drain.finish(float(sys.argv[1]))
        return
    while drain.leftovers():  # the runner kills them all when the grace period is over
        time.sleep(LONGEST_PAUSE / 2)


if __name__ == "__main__":
    main()

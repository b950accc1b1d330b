"""After a command has exited, kills its background jobs and waits for its filters.

Without this, `exec > >(tee log | sort)` would lose what those filters had yet to print. This file
is copied next to the agent and run alone, with the command's standard output and error. It needs
Linux's /proc. Its first argument is empty unless there was a SIGTERM. The rest are ids to spare.
"""

from __future__ import annotations

import os
import signal
import stat
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# How long to wait for filters that do nothing, and how long at most, in seconds.
FILTER_IDLE, FILTER_LONGEST = 10.0, 60.0
FEEDER_LONGEST = 2.0  # for a background job that writes to a filter
START_LONGEST = 0.5  # for a process that was just forked to show what it is
BUSY_TICKS = 10  # processor time that counts as work, in hundredths of a second
FIRST_PAUSE, LONGEST_PAUSE = 0.002, 0.1
FORKED_WITHOUT_EXEC = 0x40  # among the flags in /proc/PID/stat

STOPPED = "Background processes were stopped. To keep all that they print, end with `wait`."
CUT_SHORT = (
    "The output may be cut short: a background process still had it open, and was stopped. "
    "End the command with `wait`, or redirect that process's output."
)

File = tuple[int, int]  # device and inode


class Leftover(NamedTuple):
    """A process that the command left running."""

    name: bytes
    parent: int
    ticks: int
    starting: bool  # it was forked, and has yet to block or to start a program
    outputs: set[File]


def _file(pid: int, descriptor: int) -> File | None:
    with suppress(OSError):
        status = Path(f"/proc/{pid}/fd/{descriptor}").stat()
        return status.st_dev, status.st_ino
    return None


def _read(path: str) -> bytes:
    with suppress(OSError):
        return Path(path).read_bytes()
    return b""


def _open_files(pid: int) -> dict[Path, str]:
    """Return the process's descriptors, each with the name of its file."""
    found = {}
    with suppress(OSError):
        for link in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                found[link] = str(link.readlink())
    return found


def _input_pipes(pid: int) -> set[File]:
    """Return the pipes that a process reads: as its standard input, or by their names."""
    pipes = set()
    for link, name in _open_files(pid).items():
        with suppress(OSError):
            if link.name == "0" or (name[0] == "/" and not link.lstat().st_mode & stat.S_IWUSR):
                status = link.stat()
                if stat.S_ISFIFO(status.st_mode):
                    pipes.add((status.st_dev, status.st_ino))
    return pipes


def _servers(leftovers: dict[int, Leftover]) -> set[int]:
    """Return those that listen on a socket."""
    tcp = map(bytes.split, (_read("/proc/net/tcp") + _read("/proc/net/tcp6")).splitlines())
    unix = map(bytes.split, _read("/proc/net/unix").splitlines())
    inodes = [row[9] for row in tcp if row[3:4] == [b"0A"]]
    inodes += [row[6] for row in unix if row[3:4] == [b"00010000"]]
    listening = {f"socket:[{inode.decode()}]" for inode in inodes}
    return {pid for pid in leftovers if listening.intersection(_open_files(pid).values())}


def _with_descendants(pids: set[int], leftovers: dict[int, Leftover]) -> set[int]:
    while children := {pid for pid, at in leftovers.items() if at.parent in pids} - pids:
        pids = pids | children
    return pids


def _with_ancestors(pids: set[int], leftovers: dict[int, Leftover]) -> set[int]:
    while parents := ({leftovers[pid].parent for pid in pids} & leftovers.keys()) - pids:
        pids = pids | parents
    return pids


def _families(pids: set[int], leftovers: dict[int, Leftover]) -> set[int]:
    """Return all the processes of the jobs to which these belong."""
    return _with_descendants(_with_ancestors(pids, leftovers), leftovers)


class Drain:
    """The command's leftovers. A filter is one that reads from a pipe, or a child of such a one."""

    def __init__(self, spared: set[int]) -> None:
        self._session = os.getsid(0)
        self._output, self._log = _file(os.getpid(), 1), _file(os.getpid(), 2)
        shell = os.getppid()
        its_parent = int(_read(f"/proc/{shell}/stat").rpartition(b")")[2].split()[1])
        self._spared = {1, os.getpid(), shell, its_parent, *spared}
        self._filters: set[int] = set()  # one that has closed its input is still a filter
        self._filter_inputs: set[File] = set()
        self._killed: set[int] = set()
        self._cut_short = False

    def leftovers(self) -> dict[int, Leftover]:
        found = {}
        pids = {int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit()}
        for pid in pids - self._spared:
            head, _, tail = _read(f"/proc/{pid}/stat").rpartition(b")")
            if not (fields := tail.split()) or fields[0] == b"Z":
                continue
            outputs = set(filter(None, (_file(pid, 1), _file(pid, 2))))
            if int(fields[3]) == self._session or outputs & {self._output, self._log}:
                found[pid] = Leftover(
                    name=head.partition(b"(")[2],
                    parent=int(fields[1]),
                    ticks=sum(map(int, fields[11:15])),
                    starting=fields[0] != b"S" and bool(int(fields[6]) & FORKED_WITHOUT_EXEC),
                    outputs=outputs,
                )
        return found

    def finish(self) -> None:
        """Kill the background jobs, let the filters finish, and say what may have been lost.

        The jobs go first: `sort` prints nothing until all that write to it have gone.
        """
        began = active_at = time.monotonic()
        pause, written, ticks = FIRST_PAUSE, None, 0
        while self._any_writes(leftovers := self.leftovers()):
            now = time.monotonic()
            if now > began + START_LONGEST or not any(at.starting for at in leftovers.values()):
                # On every look, since a job may fork as it is killed.
                self._kill_jobs(leftovers, spare_feeders=now < began + FEEDER_LONGEST)
            now_written = sum(map(_bytes_written, leftovers))
            now_ticks = sum(process.ticks for process in leftovers.values())
            if now_written != written or abs(now_ticks - ticks) >= BUSY_TICKS:
                active_at, written, ticks = now, now_written, now_ticks
            if now >= min(active_at + FILTER_IDLE, began + FILTER_LONGEST):
                self._cut_short = True
                break
            time.sleep(pause)
            pause = min(pause * 2, LONGEST_PAUSE)
        if self._cut_short and self._output != self._log:  # a hook has one pipe, and no result
            print(f"orchestrate: {CUT_SHORT}", file=sys.stderr)
        elif self._cut_short or self._killed:
            print(f"orchestrate: {STOPPED}", file=sys.stderr)

    def _any_writes(self, leftovers: dict[int, Leftover]) -> bool:
        return any(at.outputs & {self._output, self._log} for at in leftovers.values())

    def _kill_jobs(self, leftovers: dict[int, Leftover], *, spare_feeders: bool) -> None:
        """Kill all but the filters, and note if one may have had more of the result to print.

        A server is taken to have none, and so is `sleep`. A feeder writes to a filter.
        """
        servers = _servers(leftovers)
        inputs = {pid: _input_pipes(pid) for pid in leftovers.keys() - servers}
        # A filter may have closed its input already. A background job has /dev/null there.
        readers = {pid for pid, pipes in inputs.items() if pipes or not _file(pid, 0)}
        self._filters = _with_descendants(self._filters | readers, leftovers)
        self._filter_inputs.update(*inputs.values())
        jobs = leftovers.keys() - self._filters - self._killed
        printers = {
            pid for pid in jobs - _families(servers, leftovers) if leftovers[pid].name != b"sleep"
        }
        if spare_feeders:
            feeders = {pid for pid in printers if leftovers[pid].outputs & self._filter_inputs}
            jobs -= _families(feeders | readers, leftovers) - _families(servers, leftovers)
        # Parents go first, or a shell would run its next command when its child dies.
        for pid in sorted(jobs, key=lambda pid: len(_with_ancestors({pid}, leftovers))):
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
                self._killed.add(pid)
                if pid in printers and leftovers[pid].outputs & {
                    self._output,
                    *self._filter_inputs,
                }:
                    self._cut_short = True


def _bytes_written(pid: int) -> int:
    count = _read(f"/proc/{pid}/io").partition(b"wchar:")[2].split()
    return int(count[0]) if count else 0


def main() -> None:
    stopping, *spared = sys.argv[1:]
    drain = Drain(set(map(int, spared)))
    if not stopping:
        drain.finish()
        return
    while drain.leftovers():  # the runner kills them all when the grace period is over
        time.sleep(LONGEST_PAUSE / 2)


if __name__ == "__main__":
    main()

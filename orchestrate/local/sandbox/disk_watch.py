"""Enforces `resources.disk` on one machine. A quota needs root, so usage is measured instead."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrate.model import limits
from orchestrate.runner.process.confinement import Confinement, Invocation, Process

SHORTEST_PAUSE = 0.1
_PAUSE_FACTOR = 4  # times a scan's duration, so that scanning takes a fifth of a core at most
_BLOCK_BYTES = 512


@dataclass(frozen=True)
class DiskWatched:
    """Wraps a confinement, and kills its commands once `folder` is over the limit.

    The context file, the prompt and the inputs do not count: the commands did not write them.
    """

    inner: Confinement
    folder: Path
    mebibytes: int

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def start(self, invocation: Invocation) -> Process:
        if not invocation.watch_disk:
            return self.inner.start(invocation)
        given = {str(path) for path in self.inner.outside.given}
        return _WatchedProcess(self.inner.start(invocation), self.folder, given, self.mebibytes)


class _WatchedProcess(Process):
    def __init__(self, inner: Process, folder: Path, given: set[str], mebibytes: int) -> None:
        super().__init__(inner.popen)
        self._inner = inner
        self._folder = folder
        self._given = given
        self._mebibytes = mebibytes
        self._killed = False
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="runner-disk", daemon=True)
        self._watcher.start()

    def terminate(self) -> None:
        self._inner.terminate()

    def kill(self) -> None:
        self._inner.kill()

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._inner.close()

    def overrun(self) -> str | None:
        if not (self._killed or self._is_over_limit()):  # it may have ended between two scans
            return None
        return (
            f"The command was stopped at its disk limit of {self._mebibytes} MiB. "
            "Raise the container's resources.disk."
        )

    def _watch(self) -> None:
        pause = SHORTEST_PAUSE
        while not self._closing.wait(pause):
            began = time.monotonic()
            if self._is_over_limit():
                self._killed = True
                self._inner.kill()
                return
            pause = max(SHORTEST_PAUSE, _PAUSE_FACTOR * (time.monotonic() - began))

    def _is_over_limit(self) -> bool:
        statuses = _stat_tree(self._folder, left_out=self._given)
        blocks = {status.st_ino: status.st_blocks for status in statuses}
        return sum(blocks.values()) * _BLOCK_BYTES > self._mebibytes * limits.MIB


def _stat_tree(top: Path, left_out: set[str]) -> Iterator[os.stat_result]:
    """Yield the status of everything under `top`, skipping what vanishes or cannot be read."""
    pending = [str(top)]
    while pending:
        with suppress(OSError), os.scandir(pending.pop()) as entries:
            for entry in entries:
                if entry.path in left_out:
                    continue
                with suppress(OSError):
                    yield entry.stat(follow_symlinks=False)
                    if entry.is_dir(follow_symlinks=False):
                        pending.append(entry.path)

"""`resources.disk` on one machine. Without root there is no quota, so usage is measured."""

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
_PAUSE_PER_LOOK = 4  # so that a folder of many files takes a fifth of a core at most
_BLOCK_BYTES = 512


@dataclass(frozen=True)
class DiskWatched:
    """A confinement like `plain`, whose commands are killed once `folder` is over the limit."""

    plain: Confinement
    folder: Path
    mebibytes: int

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)

    def start(self, invocation: Invocation) -> Process:
        return _WatchedProcess(self.plain.start(invocation), self.folder, self.mebibytes)


class _WatchedProcess(Process):
    def __init__(self, plain: Process, folder: Path, mebibytes: int) -> None:
        super().__init__(plain.popen)
        self._plain = plain
        self._folder = folder
        self._mebibytes = mebibytes
        self._killed = False
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="runner-disk", daemon=True)
        self._watcher.start()

    def terminate(self) -> None:
        self._plain.terminate()

    def kill(self) -> None:
        self._plain.kill()

    def close(self) -> None:
        self._closing.set()
        self._watcher.join()
        self._plain.close()

    def overrun(self) -> str | None:
        if not (self._killed or self._is_over()):  # it may have ended between two looks
            return None
        return (
            f"The command was stopped at its disk limit of {self._mebibytes} MiB. "
            "Raise the container's resources.disk."
        )

    def _watch(self) -> None:
        pause = SHORTEST_PAUSE
        while not self._closing.wait(pause):
            began = time.monotonic()
            if self._is_over():
                self._killed = True
                self._plain.kill()
                return
            pause = max(SHORTEST_PAUSE, _PAUSE_PER_LOOK * (time.monotonic() - began))

    def _is_over(self) -> bool:
        blocks = {status.st_ino: status.st_blocks for status in _all_in(self._folder)}
        return sum(blocks.values()) * _BLOCK_BYTES > self._mebibytes * limits.MIB


def _all_in(top: Path) -> Iterator[os.stat_result]:
    """Files come and go meanwhile, so none that fails keeps the others from being counted."""
    pending = [str(top)]
    while pending:
        with suppress(OSError), os.scandir(pending.pop()) as entries:
            for entry in entries:
                with suppress(OSError):
                    yield entry.stat(follow_symlinks=False)
                    if entry.is_dir(follow_symlinks=False):
                        pending.append(entry.path)

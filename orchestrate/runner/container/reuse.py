"""Between two steps of a reused container: put its folders back, and wait for the next lease."""

from __future__ import annotations

import os
import shutil
import time
from pathlib import Path

from orchestrate.runner.container import image_folders
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.process.confinement import INSIDE, RunnerError
from orchestrate.wire.protocol import LeaseLost, Unreachable

ORIGINALS = Path("/run/orchestrate-originals")
WRITABLE = (INSIDE.work, INSIDE.home, INSIDE.temp, Path("/var/tmp"), Path("/dev/shm"))
ASK_EVERY_SECONDS = 0.5
GIVE_UP_SECONDS = 120.0


def keep_originals() -> None:
    """What the image has where an agent may write, for every step to begin with."""
    ORIGINALS.mkdir(mode=0o700, parents=True)
    for number, folder in enumerate(WRITABLE):
        if folder.is_dir() and not folder.is_symlink():
            shutil.copytree(folder, ORIGINALS / str(number), symlinks=True)


def restore_originals() -> None:
    for number, folder in enumerate(WRITABLE):
        if folder.is_dir() and not folder.is_symlink():
            _empty(folder)
            if (original := ORIGINALS / str(number)).exists():
                shutil.copytree(original, folder, symlinks=True, dirs_exist_ok=True)


def _empty(folder: Path) -> None:
    """A volume that is mounted in it is not the container's to empty."""
    for entry in folder.iterdir():
        if entry.is_symlink() or not entry.is_dir():
            image_folders.remove(entry)
        elif not os.path.ismount(entry):
            _empty(entry)
            if not any(entry.iterdir()):
                entry.rmdir()


def next_token(first: HttpLink) -> str | None:
    """None when the container should end. `first` is the link that it was launched with."""
    give_up = time.monotonic() + GIVE_UP_SECONDS
    while time.monotonic() < give_up:
        try:
            if token := first.next_token():
                return token
        except Unreachable:
            pass
        except (LeaseLost, RunnerError):
            return None
        time.sleep(ASK_EVERY_SECONDS)
    return None

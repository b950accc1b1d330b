"""Resets a reused container's folders between two steps, and waits for its next lease."""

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


def save_originals() -> None:
    """Copy the image's contents of the folders that an agent can write to."""
    ORIGINALS.mkdir(mode=0o700, parents=True)
    for number, folder in enumerate(WRITABLE):
        if folder.is_dir() and not folder.is_symlink():
            shutil.copytree(folder, ORIGINALS / str(number), symlinks=True)


def restore_originals() -> None:
    """Reset those folders to what `save_originals` copied."""
    for number, folder in enumerate(WRITABLE):
        if folder.is_dir() and not folder.is_symlink():
            _empty(folder)
            if (original := ORIGINALS / str(number)).exists():
                shutil.copytree(original, folder, symlinks=True, dirs_exist_ok=True)


def _empty(folder: Path) -> None:
    """Delete a folder's contents, except for volumes that are mounted in it."""
    for entry in folder.iterdir():
        if entry.is_symlink() or not entry.is_dir():
            image_folders.remove(entry)
        elif not os.path.ismount(entry):
            _empty(entry)
            if not any(entry.iterdir()):
                entry.rmdir()


def next_token(first: HttpLink) -> str | None:
    """Poll for the next lease's token, and return None if the container should exit.

    `first` is the link that the container was launched with.
    """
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

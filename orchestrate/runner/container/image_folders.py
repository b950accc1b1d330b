"""Turns an image's folders into an attempt's, whatever the image has at those paths."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from orchestrate.runner.container.account import Account


def ensure(folder: Path) -> None:
    """Make sure that `folder` is a real folder, replacing a file or a symlink at its path.

    A symlink could lead to something that the agent must not own.
    """
    if not _is_folder(folder):
        folder.unlink(missing_ok=True)
        folder.mkdir(parents=True)


def own_as_root(folder: Path, mode: int) -> None:
    """Create `folder` if it is missing, and give it to root with `mode`."""
    folder.mkdir(exist_ok=True)
    os.chown(folder, 0, 0)
    folder.chmod(mode)


def chown_tree(folder: Path, account: Account) -> None:
    """Make `account` the owner of a folder and everything in it, following no symlink."""
    os.chown(folder, *account)
    folder.chmod(0o700)
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in (*folders, *files)):
            status = path.lstat()
            if (status.st_uid, status.st_gid) != account:  # chown copies the file out of the image
                os.lchown(path, *account)


def merge_into(source: Path, target: Path) -> None:
    """Move the contents of `source` into `target`, replacing entries of the same name."""
    for entry in list(source.iterdir()):
        destination = target / entry.name
        if _is_folder(entry) and _is_folder(destination):
            merge_into(entry, destination)
        else:
            remove(destination)
            shutil.move(entry, destination)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def remove(path: Path) -> None:
    if _is_folder(path):
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

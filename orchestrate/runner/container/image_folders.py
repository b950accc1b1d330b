"""Makes the folders of an attempt out of an image's, whatever the image has in their place."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from orchestrate.runner.container.account import Account


def ensure(folder: Path) -> None:
    """A file or a link gives way, since a link could lead to what the agent must not own."""
    if not _is_folder(folder):
        folder.unlink(missing_ok=True)
        folder.mkdir(parents=True)


def keep_for_root(folder: Path, mode: int) -> None:
    folder.mkdir(exist_ok=True)
    os.chown(folder, 0, 0)
    folder.chmod(mode)


def give(folder: Path, account: Account) -> None:
    """Make the account the owner of a folder and all in it, following no link."""
    os.chown(folder, *account)
    folder.chmod(0o700)
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in (*folders, *files)):
            status = path.lstat()
            if (status.st_uid, status.st_gid) != account:  # a change copies a file of the image
                os.lchown(path, *account)


def lay_over(source: Path, target: Path) -> None:
    """Move what `source` holds into `target`, replacing what has the same name."""
    for entry in list(source.iterdir()):
        place = target / entry.name
        if _is_folder(entry) and _is_folder(place):
            lay_over(entry, place)
        else:
            remove(place)
            shutil.move(entry, place)


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def remove(path: Path) -> None:
    if _is_folder(path):
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

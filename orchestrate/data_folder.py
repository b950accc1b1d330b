"""Where Orchestrate keeps its data on this machine."""

import os
import stat
from contextlib import suppress
from pathlib import Path


def data_folder() -> Path:
    """Return `$ORCHESTRATE_HOME`, or `~/.orchestrate`. It may not exist yet."""
    return Path(os.environ.get("ORCHESTRATE_HOME") or "~/.orchestrate").expanduser().absolute()


def private_folder() -> Path:
    """Create the data folder, close it to other users, and return it.

    It holds results, prompts and a token.
    """
    folder = data_folder()
    with suppress(OSError):  # whatever writes to it next says what is wrong
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        mode = folder.stat().st_mode
        if mode & 0o077 and not mode & stat.S_ISVTX:  # a folder like /tmp is everyone's
            folder.chmod(0o700)
    return folder

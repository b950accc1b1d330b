"""The user that the agent runs as in a container."""

from __future__ import annotations

import grp
import itertools
import pwd
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

NAME = "agent"
FIRST_ID = 61000  # not 1000, which owns programs in many images, often without a passwd entry


class Account(NamedTuple):
    user: int
    group: int


def find_or_add(home: Path) -> Account:
    """Return the image's `agent` user if it is unprivileged, or else add a new user."""
    users = pwd.getpwall()
    named = [entry for entry in users if entry.pw_name == NAME]
    if named and named[0].pw_uid and named[0].pw_gid:
        return Account(named[0].pw_uid, named[0].pw_gid)
    taken = {entry.pw_uid for entry in users} | {entry.gr_gid for entry in grp.getgrall()}
    free = next(number for number in itertools.count(FIRST_ID) if number not in taken)
    name = f"{NAME}{free}" if named else NAME
    _append(Path("/etc/passwd"), f"{name}:x:{free}:{free}:Agent:{home}:/bin/sh")
    _append(Path("/etc/group"), f"{name}:x:{free}:")
    return Account(free, free)


def _append(table: Path, entry: str) -> None:
    # Most programs do without an entry, so a read-only /etc is no reason to refuse.
    with suppress(OSError), table.open("a+b") as file:
        file.seek(0)
        gap = "" if file.read()[-1:] in (b"", b"\n") else "\n"
        file.write(f"{gap}{entry}\n".encode())

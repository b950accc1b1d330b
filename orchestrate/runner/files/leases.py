"""Linux file leases, with which one thread holds back whoever opens a file.

These are the kernel's (`man 2 fcntl`), and have nothing to do with a step's lease.
"""

from __future__ import annotations

import fcntl
import os
import signal
import struct
import sys
import threading
from pathlib import Path

BREAK_TIME = Path("/proc/sys/fs/lease-break-time")
LOCKS = Path("/proc/locks")

# The kernel's default notice is SIGIO, which kills the process. A stray SIGURG is ignored.
_NOTICE = signal.SIGURG
# Python 3.9 lacks some of these names, and has none of them outside Linux.
_F_SETSIG, _F_SETOWN_EX, _F_SETLEASE, _F_GETLEASE = 10, 15, 1024, 1025
_F_OWNER_TID = 0


def take(descriptor: int) -> float | None:
    """Lease a file that is open only as `descriptor`, and have its notices sent to this thread.

    Return for how many seconds the kernel will hold back an opener, or None if there is no lease
    to be had, as on macOS, under gVisor and on network file systems.
    """
    if sys.platform != "linux":
        return None
    try:
        seconds = float(BREAK_TIME.read_text())
        if seconds <= 0:
            return None
        signal.pthread_sigmask(signal.SIG_BLOCK, [_NOTICE])
        fcntl.fcntl(descriptor, _F_SETSIG, _NOTICE)
        owner = struct.pack("ii", _F_OWNER_TID, threading.get_native_id())
        fcntl.fcntl(descriptor, _F_SETOWN_EX, owner)
        fcntl.fcntl(descriptor, _F_SETLEASE, fcntl.F_WRLCK)
        return None if is_wanted(descriptor) else seconds
    except (OSError, ValueError):
        return None


def is_wanted(descriptor: int) -> bool:
    """Return whether someone has tried to open the leased file."""
    return fcntl.fcntl(descriptor, _F_GETLEASE) != fcntl.F_WRLCK


def was_refused(descriptor: int) -> bool:
    """Return whether the wanted file has no opener waiting, as after an `open` with O_NONBLOCK.

    The kernel lists a lease's waiters under its number. Return False if it lists no such lease.
    """
    try:
        rows = [line.split() for line in LOCKS.read_text().splitlines()]
    except OSError:
        return False
    own = ("LEASE", str(os.getpid()), str(os.fstat(descriptor).st_ino))
    numbers = {row[0] for row in rows if (row[1], row[4], row[5].rpartition(":")[2]) == own}
    return bool(numbers) and not any(row[0] in numbers and row[1] == "->" for row in rows)


def wait(seconds: float) -> None:
    """Sleep until a notice or an `interrupt` comes. Only the thread that took the lease may."""
    signal.sigtimedwait([_NOTICE], seconds)


def interrupt(thread: int) -> None:
    """End the current or next `wait` of a thread, which must still be alive."""
    signal.pthread_kill(thread, _NOTICE)


def release(descriptor: int) -> None:
    """Let the openers go on. Closing would not do, since a forked child may share the file."""
    fcntl.fcntl(descriptor, _F_SETLEASE, fcntl.F_UNLCK)

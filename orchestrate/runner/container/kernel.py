"""Linux system calls that confine a command without namespaces.

Each restriction permanently binds the calling thread and the processes that it starts. So it is
applied on a throwaway thread, and no code has to run between fork and exec.
"""

from __future__ import annotations

import ctypes
import errno
import os
import socket
import struct
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple, TypeVar

from orchestrate.runner.process.confinement import RunnerError

T = TypeVar("T")


class Architecture(NamedTuple):
    audit: int  # as seccomp names it
    socket: int  # this and the rest are numbers of system calls
    socketpair: int
    setresuid: int


ARCHITECTURES = {
    "x86_64": Architecture(0xC000003E, socket=41, socketpair=53, setresuid=117),
    "aarch64": Architecture(0xC00000B7, socket=198, socketpair=199, setresuid=147),
}
IO_URING = (425, 426, 427)  # io_uring can make sockets without a call that the filter would see
X32 = 0x40000000  # set in the numbers of a second table of calls on x86_64

PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, SECCOMP_MODE_FILTER = 22, 38, 2
INSTRUCTION = struct.Struct("HBBI")  # operation, skip if true, skip if false, operand
LOAD, IF_EQUAL, IF_AT_LEAST, RETURN = 0x20, 0x15, 0x35, 0x06
NUMBER, AUDIT, FIRST_ARGUMENT = 0, 4, 16  # offsets in struct seccomp_data
ALLOW, FAIL, KILL = 0x7FFF0000, 0x00050000, 0x80000000

UNUSED_UID = 65533  # a user id that no process has


def architecture() -> Architecture:
    machine, bits = os.uname().machine, struct.calcsize("P") * 8
    if machine not in ARCHITECTURES or bits != 64:
        raise RunnerError(
            f"python3 is {bits}-bit on {machine}. Use a 64-bit image for x86_64 or aarch64."
        )
    return ARCHITECTURES[machine]


def restricted(start: Callable[[], T], *, network: bool) -> T:
    """Call `start` so that its processes gain no privileges, nor IP sockets unless `network`."""

    def restrict_and_start() -> T:
        _call("prctl", PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
        if not network:
            _install(socket_filter(architecture()))
        return start()

    return _on_throwaway_thread(restrict_and_start)


def signal_user(user: int, number: int) -> None:
    """Signal all of a user's processes in one call, so that none can escape by forking."""

    def become_and_signal() -> None:
        # Use the raw system call, since libc's changes every thread. Only the effective id becomes
        # the user's, so this thread can signal the user's processes and they cannot signal it.
        _call("syscall", architecture().setresuid, UNUSED_UID, user, UNUSED_UID)
        with suppress(ProcessLookupError):
            os.kill(-1, number)

    _on_throwaway_thread(become_and_signal)


def socket_filter(machine: Architecture) -> bytes:
    """Return a seccomp program that allows no new sockets but unix ones."""
    program = [
        (LOAD, 0, 0, AUDIT),
        (IF_EQUAL, 1, 0, machine.audit),
        (RETURN, 0, 0, KILL),
        (LOAD, 0, 0, NUMBER),
        (IF_AT_LEAST, 0, 1, X32),
        (RETURN, 0, 0, FAIL | errno.ENOSYS),
    ]
    for number in IO_URING:
        program += [(IF_EQUAL, 0, 1, number), (RETURN, 0, 0, FAIL | errno.ENOSYS)]
    program += [
        (IF_EQUAL, 2, 0, machine.socket),
        (IF_EQUAL, 1, 0, machine.socketpair),
        (RETURN, 0, 0, ALLOW),
        (LOAD, 0, 0, FIRST_ARGUMENT),
        (IF_EQUAL, 0, 1, socket.AF_UNIX),
        (RETURN, 0, 0, ALLOW),
        (RETURN, 0, 0, FAIL | errno.ENETUNREACH),  # what connecting gives in the local sandbox
    ]
    return b"".join(INSTRUCTION.pack(*instruction) for instruction in program)


def _install(program: bytes) -> None:
    code = ctypes.create_string_buffer(program)
    count = len(program) // INSTRUCTION.size
    header = ctypes.create_string_buffer(struct.pack("HP", count, ctypes.addressof(code)))
    try:
        _call("prctl", PR_SET_SECCOMP, SECCOMP_MODE_FILTER, ctypes.addressof(header), 0, 0)
    except OSError as error:
        raise RunnerError(
            f"the kernel refused the filter for network_policy: none ({error}). Run the task "
            "where seccomp is allowed, or declare network_policy: open."
        ) from error


def _call(function: str, *arguments: int) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    if libc[function](*map(ctypes.c_ulong, arguments)):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _on_throwaway_thread(work: Callable[[], T]) -> T:
    with ThreadPoolExecutor(max_workers=1) as pool:
        return pool.submit(work).result()

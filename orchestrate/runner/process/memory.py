"""Tells when a command seems to have died of its memory limit, which the kernel does not say."""

from __future__ import annotations

import re
import signal

# A program whose allocation fails mostly aborts, traps or follows the null pointer.
EXIT_CODES = {
    128 + number for number in (signal.SIGABRT, signal.SIGTRAP, signal.SIGSEGV, signal.SIGKILL)
}
COMPLAINTS = re.compile(
    r"MemoryError|out ?of ?memory|memory exhausted|(not enough|insufficient) memory|bad_alloc"
    r"|(cannot|can't|could not|failed to|unable to) allocate|allocation (of .* )?failed"
    r"|\bENOMEM\b|\bOOM\b|failed to map segment|can't start new thread",
    re.IGNORECASE,
)


def is_exhausted(code: int, log: str) -> bool:
    """It said so, or was killed from outside, as the kernel does at a container's limit."""
    return code == 128 + signal.SIGKILL or (code != 0 and COMPLAINTS.search(log) is not None)


def seems_exhausted(code: int, log: str) -> bool:
    return code in EXIT_CODES or is_exhausted(code, log)

"""Guesses whether a command died of its memory limit, since the kernel does not say."""

from __future__ import annotations

import re
import signal

# A program whose allocation fails mostly aborts, traps or follows the null pointer.
EXIT_CODES = {
    128 + number for number in (signal.SIGABRT, signal.SIGTRAP, signal.SIGSEGV, signal.SIGKILL)
}
MEMORY_ERRORS = re.compile(
    r"MemoryError|out ?of ?memory|memory exhausted|(not enough|insufficient) memory|bad_alloc"
    r"|(cannot|can't|could not|failed to|unable to) allocate|allocation (of .* )?failed"
    r"|\bENOMEM\b|\bOOM\b|failed to map segment|can't start new thread",
    re.IGNORECASE,
)


def is_exhausted(code: int, log: str) -> bool:
    """Return whether a failed command logged a memory error, or got SIGKILL as in an OOM kill."""
    return code == 128 + signal.SIGKILL or (code != 0 and MEMORY_ERRORS.search(log) is not None)


def seems_exhausted(code: int, log: str) -> bool:
    """Like `is_exhausted`, but also true after a crash that a failed allocation often causes."""
    return code in EXIT_CODES or is_exhausted(code, log)

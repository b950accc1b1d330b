"""Keeps an attempt that a shutdown or a full disk cut short from counting as a failure."""

import errno
import os
import shutil
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrate.errors import DiskFull
from orchestrate.model.limits import MIB
from orchestrate.ports import Lease
from orchestrate.wire.protocol import LeaseLost, Outcome

FULL_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_FULL_BELOW, _ROOMY_ABOVE = MIB, 64 * MIB
_WAIT_FOR_ROOM_SECONDS = 120
_SIGNALLED = {128 + at for at in (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)}
_AFTER_A_SIGNAL_SECONDS = 3.0
_AFTER_A_WARNING_SECONDS = 1.0
_AFTER_A_FAILURE_SECONDS = 0.25
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class EndedAttempt:
    """An attempt whose commands have ended, and whose outcome is not yet reported."""

    lease: Lease
    remove_files: Callable[[], None]
    is_stopped: Callable[[], bool]

    def pause(self) -> None:
        """Sleep for a moment, or raise `LeaseLost` if its container has been stopped."""
        if self.is_stopped():
            raise LeaseLost
        time.sleep(_POLL_SECONDS)


class Interruptions:
    """Withholds the outcomes that are the machine's doing.

    `requeue` gives back the step of an attempt that a full disk cut short, and `on_full` hears of
    that disk. Without `requeue`, such an attempt fails.
    """

    def __init__(
        self,
        home: Path,
        requeue: Callable[[Lease], None] | None,
        on_full: Callable[[DiskFull], None],
    ) -> None:
        self._home = home
        self._requeue = requeue
        self._on_full = on_full
        self._signals: Sequence[int] | None = None

    def watch(self, signals: Sequence[int]) -> None:
        """Report no outcome once `signals` is not empty: the signal may have ended the command."""
        self._signals = signals

    def withhold(self, attempt: EndedAttempt, outcome: Outcome) -> None:
        """Raise `LeaseLost` if a shutdown or a full disk may have caused the outcome."""
        if self._requeue and self._met_a_full_disk(attempt, outcome):
            self._wait_for_room(attempt)
            self._requeue(attempt.lease)
            raise LeaseLost
        if self._signals is not None:
            until = time.monotonic() + shutdown_grace(outcome)
            # After a signal it stays listed until it is stopped, so that a worker hands it back.
            while self._signals or time.monotonic() < until:
                attempt.pause()

    def _met_a_full_disk(self, attempt: EndedAttempt, outcome: Outcome) -> bool:
        own_write = _runner_met_a_full_disk(outcome)
        if not (own_write or (_has_failed(outcome) and self._free_bytes() < _FULL_BELOW)):
            return False
        attempt.remove_files()
        # A command that filled a roomy disk by itself would do so again.
        return own_write or self._free_bytes() < _ROOMY_ABOVE

    def _wait_for_room(self, attempt: EndedAttempt) -> None:
        """Wait until space has been freed, or it is time to try again all the same."""
        full = DiskFull(f"The disk of {self._home} is full. Free some space on it.")
        enough = self._free_bytes() + _FULL_BELOW
        until = time.monotonic() + _WAIT_FOR_ROOM_SECONDS
        while self._free_bytes() < enough and time.monotonic() < until:
            self._on_full(full)
            attempt.pause()

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._home).free


def shutdown_grace(outcome: Outcome) -> float:
    """Return the seconds to wait for a shutdown before this outcome is reported.

    A service manager signals every process, in no fixed order, so a command can end before its
    runner's process has heard. One that catches the signal may exit with any code.
    """
    if not _has_failed(outcome):
        # A warning may be that of an `after_run` that the signal ended.
        return _AFTER_A_WARNING_SECONDS if outcome.get("warnings") else 0
    signalled = outcome["exit_code"] in _SIGNALLED
    return _AFTER_A_SIGNAL_SECONDS if signalled else _AFTER_A_FAILURE_SECONDS


def _has_failed(outcome: Outcome) -> bool:
    """Return whether the attempt failed, other than at a limit of its own."""
    at_a_limit = outcome["ending"] in ("timeout", "oversized") or "overrun" in outcome
    return outcome["output"] is None and not at_a_limit


def _runner_met_a_full_disk(outcome: Outcome) -> bool:
    causes = (*map(os.strerror, FULL_DISK_ERRORS), "the disk is full")
    return outcome["ending"] == "lost" and any(cause in outcome["detail"] for cause in causes)

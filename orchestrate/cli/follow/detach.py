"""Let a command exit while its sandboxes keep running, to wait for a person's answer.

A sandbox dies with the process that started it, so the command forks before it starts any. The
parent only waits and forwards signals. The child does the work, and can outlive the parent.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

from orchestrate.cli.terminal.signals import INTERRUPTING, signals_to_handle


class Detacher:
    """Forks when created, and returns only in the child.

    Create it before any thread is started or any database is opened.
    """

    def __init__(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        code_reader, self._code_writer = os.pipe()
        lifeline_reader, lifeline_writer = os.pipe()
        old_mask = signal.pthread_sigmask(signal.SIG_BLOCK, INTERRUPTING)
        if child := os.fork():
            os.close(self._code_writer)
            _wait_for_child(child, code_reader, old_mask)
        signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)
        os.close(code_reader)
        os.close(lifeline_writer)
        self._detached = False
        threading.Thread(target=self._die_with_parent, args=[lifeline_reader], daemon=True).start()

    def detach(self, exit_code: int) -> None:
        """Make the parent exit with `exit_code`, and continue without the terminal or pipes."""
        sys.stdout.flush()
        sys.stderr.flush()
        self._detached = True
        os.setsid()
        devnull = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(devnull, stream)
        os.write(self._code_writer, bytes([exit_code]))

    def _die_with_parent(self, lifeline_reader: int) -> None:
        """Kill this process when the parent dies, unless it has detached.

        Nothing is written to the lifeline pipe, so the read returns only when the parent is gone.
        """
        os.read(lifeline_reader, 1)
        if not self._detached:
            os.kill(os.getpid(), signal.SIGKILL)


def _wait_for_child(child: int, code_reader: int, mask: set[int | signal.Signals]) -> NoReturn:
    """Forward signals to the child, and exit with the code that it sends or exits with."""

    def forward(number: int, _frame: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    for number in signals_to_handle():
        signal.signal(number, forward)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if sent_code := os.read(code_reader, 1):
        os._exit(sent_code[0])
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os._exit(code if code >= 0 else 128 - code)

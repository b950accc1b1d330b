"""Let a command exit while the sandboxes that it started stay, to wait for a person's answer.

A sandbox dies with the process that started it. So the command forks before it starts any: the
first process only waits and passes on signals, and the second does the work, and can stay behind.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

from orchestrate.cli.terminal.signals import INTERRUPTING, to_handle


class Detacher:
    """Only the second process gets one. Make it before any thread or database is open."""

    def __init__(self) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        hear_code, self._tell_code = os.pipe()
        hear_death, tell_death = os.pipe()
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, INTERRUPTING)
        if worker := os.fork():
            os.close(self._tell_code)
            _wait_for(worker, hear_code, blocked)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        os.close(hear_code)
        os.close(tell_death)
        self._alone = False
        threading.Thread(target=self._die_with_the_first, args=[hear_death], daemon=True).start()

    def behind(self, exit_code: int) -> None:
        """The command exits with this code. This process goes on, with no terminal and no pipes."""
        sys.stdout.flush()
        sys.stderr.flush()
        self._alone = True
        os.setsid()
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nowhere, stream)
        os.write(self._tell_code, bytes([exit_code]))

    def _die_with_the_first(self, hear_death: int) -> None:
        os.read(hear_death, 1)
        if not self._alone:
            os.kill(os.getpid(), signal.SIGKILL)


def _wait_for(worker: int, hear_code: int, mask: set[int | signal.Signals]) -> NoReturn:
    def pass_on(number: int, _frame: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(worker, number)

    for number in to_handle():
        signal.signal(number, pass_on)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if told := os.read(hear_code, 1):
        os._exit(told[0])
    code = os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1])
    os._exit(code if code >= 0 else 128 - code)

"""Signals are noted and not raised, so that none cuts a write or the clean-up short."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def to_handle() -> list[signal.Signals]:
    """One that is ignored, as under nohup, stays so. Ctrl-C never does."""
    return [
        number
        for number in INTERRUPTING
        if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN
    ]


@contextmanager
def interruptions(wake: Callable[[], None]) -> Iterator[list[int]]:
    """The signals so far. `wake` is called after each, in the signal handler."""
    received: list[int] = []

    def note(number: int, _frame: object) -> None:
        received.append(number)
        wake()

    before = {number: signal.signal(number, note) for number in to_handle()}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

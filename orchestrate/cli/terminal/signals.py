"""Record signals instead of raising them, so that none interrupts a write or the clean-up."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def signals_to_handle() -> list[signal.Signals]:
    """Return the signals to catch: SIGINT, and the others unless ignored, as under nohup."""
    return [
        number
        for number in INTERRUPTING
        if number == signal.SIGINT or signal.getsignal(number) is not signal.SIG_IGN
    ]


@contextmanager
def interruptions(wake: Callable[[], None]) -> Iterator[list[int]]:
    """Catch signals during the block, and yield the list that they are appended to.

    `wake` is called after each one, inside the signal handler.
    """
    received: list[int] = []

    def record(number: int, _frame: object) -> None:
        received.append(number)
        wake()

    previous = {number: signal.signal(number, record) for number in signals_to_handle()}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

"""Calls a function at intervals, on a thread of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from orchestrate.engine.core.failures import logging_failure


@contextmanager
def ticking(
    name: str,
    action: Callable[[], None],
    seconds: float,
    *,
    immediately: bool = False,
    grace: float = 0,
) -> Iterator[None]:
    """Call `action` every `seconds` during the block. Its errors are logged.

    If a wait overruns by more than `grace`, as when the machine slept, the call is put off for
    twice `grace`.
    """
    stopped = threading.Event()

    def tick() -> None:
        pause = 0 if immediately else seconds
        while True:
            began = time.time()
            if stopped.wait(pause):
                return
            if grace and time.time() - began > pause + grace:
                pause = 2 * grace
                continue
            pause = seconds
            with logging_failure("The %s failed, and will try again", name):
                action()

    thread = threading.Thread(target=tick, name=name)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()

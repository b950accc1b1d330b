"""The event loop in which the supervising thread sleeps, and which other threads can wake."""

from __future__ import annotations

import os
import selectors
import threading
import time
from contextlib import suppress

LONGEST_SLEEP = 86_400.0  # selectors overflow at about 24 days


class EventLoop:
    """Waits on `selector`. Each registered file's data is the function that reads it."""

    def __init__(self) -> None:
        self.selector = selectors.PollSelector()
        self._lock = threading.Lock()
        self._closed = False
        self._pipe, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        self.selector.register(self._pipe, selectors.EVENT_READ, lambda: os.read(self._pipe, 512))

    def wait(self, deadline: float) -> None:
        """Handle one round of events, or none if the monotonic clock reaches `deadline` first."""
        for key, _ in self.selector.select(min(deadline - time.monotonic(), LONGEST_SLEEP)):
            key.data()

    def wake(self) -> None:
        with self._lock, suppress(BlockingIOError):
            if not self._closed:  # a closed descriptor's number may have been reused
                os.write(self._waker, b"\0")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.selector.close()
            os.close(self._pipe)
            os.close(self._waker)

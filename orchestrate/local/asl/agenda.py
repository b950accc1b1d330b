"""The interpreter's scheduler: the executions that are ready, and the pauses of the others.

It is thread-safe.
"""

import heapq
import itertools
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime

# An execution is a generator. It yields a pause to wait for, or None to let the others run.
Coroutine = Iterator["Pause | None"]


@dataclass(slots=True)
class Pause:
    """A wait that ends when it is due, or earlier if its task token is answered."""

    token: str
    due: datetime
    answer: str | None = None
    waiter: Coroutine | None = None


class Agenda:
    def __init__(self, clock: Callable[[], datetime]) -> None:
        self._clock = clock
        self._changed = threading.Condition()
        self._ready: deque[Coroutine] = deque()
        self._pauses: dict[str, Pause] = {}
        # A heap of tokens, not of pauses, so that a stale entry keeps no execution in memory.
        self._timers: list[tuple[datetime, str]] = []
        # Tokens outlive the process in the table, and an old one must not match a new pause.
        self._token_prefix = uuid.uuid4().hex
        self._serials = itertools.count()
        self.stopped = False

    def open(self, due: datetime) -> Pause:
        """Start a pause that ends at `due`."""
        with self._changed:
            # The serial is padded, so that pauses due at the same time end in the order they began.
            pause = Pause(f"{self._token_prefix}-{next(self._serials):012}", due)
            self._pauses[pause.token] = pause
            heapq.heappush(self._timers, (due, pause.token))
            return pause

    def issued(self, token: str) -> bool:
        return token.startswith(self._token_prefix)

    def answer(self, token: str, answer: str) -> None:
        """End a token's pause with an answer. An unknown or overdue token is ignored."""
        now = self._clock()
        with self._changed:
            pause = self._pauses.get(token)
            if pause and now < pause.due:
                pause.answer = answer
                self.close(pause)

    def close(self, pause: Pause) -> None:
        """End a pause, and queue the execution that waits for it."""
        with self._changed:
            if self._pauses.pop(pause.token, None) is None:
                return
            if pause.waiter:
                self.put(pause.waiter)
                pause.waiter = None
            # Rebuilding only when most entries are dead costs a constant per pause on average.
            if len(self._timers) > 2 * len(self._pauses):
                self._timers = [timer for timer in self._timers if timer[1] in self._pauses]
                heapq.heapify(self._timers)

    def put(self, coroutine: Coroutine, pause: Pause | None = None) -> None:
        """Queue an execution: at once, or when its pause ends if that has not happened yet."""
        with self._changed:
            if pause and pause.token in self._pauses:
                pause.waiter = coroutine
            else:
                self._ready.append(coroutine)
                self._changed.notify()

    def take(self) -> Coroutine | None:
        """Remove and return the execution that has been ready the longest, if any."""
        now = self._clock()
        with self._changed:
            while self._timers and self._timers[0][0] <= now:
                if pause := self._pauses.get(heapq.heappop(self._timers)[1]):
                    self.close(pause)
            return self._ready.popleft() if self._ready and not self.stopped else None

    def next_due(self) -> datetime | None:
        with self._changed:
            while self._timers and self._timers[0][1] not in self._pauses:
                heapq.heappop(self._timers)
            return self._timers[0][0] if self._timers else None

    def sleep(self, until: datetime | None) -> None:
        """Block until an execution is ready, the time has come, or `stop` is called."""
        seconds = (until - self._clock()).total_seconds() if until else threading.TIMEOUT_MAX
        with self._changed:
            if not self._ready and not self.stopped:
                self._changed.wait(min(seconds, threading.TIMEOUT_MAX))

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify_all()

"""The timers port on one machine. Timers fire only in a process that runs `serve`."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime

from orchestrate.engine.core.failures import logging_failure
from orchestrate.local.peers import Message, Peers
from orchestrate.ports import Timer

# Waits are capped, because a wait misses the machine's sleep and corrections of its clock.
_LONGEST_WAIT_SECONDS = 60


class LocalTimers:
    """Timers in memory. Every change is broadcast to the other processes.

    If two processes serve, both fire the timer, and the table lets only one start the run.
    """

    def __init__(self, peers: Peers, clock: Callable[[], datetime]) -> None:
        self._peers = peers
        self._clock = clock
        self._changed = threading.Condition()
        self._armed: set[Timer] = set()
        self._active = False

    def arm(self, timer: Timer) -> None:
        self._broadcast("arm", timer)

    def disarm(self, timer: Timer) -> None:
        self._broadcast("disarm", timer)

    def hear(self, message: Message) -> None:
        """Apply an `arm` or `disarm` message, from this process or another."""
        verb, workspace, schedule, at = message
        timer = Timer(workspace, schedule, datetime.fromisoformat(at))
        with self._changed:
            if self._active:
                (self._armed.add if verb == "arm" else self._armed.discard)(timer)
                self._changed.notify()

    @contextmanager
    def ringing(self, fire: Callable[[Timer], None], stored: Iterable[Timer]) -> Iterator[None]:
        """Call `fire` for each timer that falls due during the block.

        `stored` has the timers armed before. It is read under the lock, so that no change is missed
        in between.
        """
        with self._changed:
            self._active = True
            self._armed = set(stored)
        thread = threading.Thread(target=self._fire_due_timers, args=[fire], name="timers")
        thread.start()
        try:
            yield
        finally:
            with self._changed:
                self._active = False
                self._changed.notify()
            thread.join()

    def _broadcast(self, verb: str, timer: Timer) -> None:
        message = [verb, timer.workspace, timer.schedule, timer.at.isoformat()]
        self.hear(message)
        self._peers.broadcast(["timer", message])

    def _fire_due_timers(self, fire: Callable[[Timer], None]) -> None:
        while (due := self._wait_for_due()) is not None:
            for timer in due:
                with logging_failure("Left %s to the sweep", timer.schedule):
                    fire(timer)

    def _wait_for_due(self) -> list[Timer] | None:
        with self._changed:
            while self._active:
                now = self._clock()
                if due := [timer for timer in self._armed if timer.at <= now]:
                    self._armed.difference_update(due)
                    return sorted(due, key=lambda timer: timer.at)
                waits = [(timer.at - now).total_seconds() for timer in self._armed]
                self._changed.wait(min(*waits, _LONGEST_WAIT_SECONDS) if waits else None)
        return None

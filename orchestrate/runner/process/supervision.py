"""Supervises one command, from its start until all of its processes have ended."""

from __future__ import annotations

import codecs
import os
import selectors
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Literal

from orchestrate.runner.process.confinement import Process
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.wire.protocol import Grace, LeaseLost

GRACE = 2.0  # seconds between SIGTERM and SIGKILL at a timeout, unless the task sets its own
LINGER = 2.0  # for a filter to finish, on a system where `orchestrate-drain` cannot see it
SHORTEST_WAIT = 0.05
DRAIN = 0.5  # only a plain process that left its group can hold a pipe open this long
READ_BYTES = 1024 * 1024  # the most that a pipe holds


@dataclass(frozen=True)
class Exit:
    """How a command ended, with its standard output."""

    ending: Literal["exited", "timeout", "oversized"]
    code: int
    output: bytearray
    overrun: str | None = None  # the limit of its container that stopped it, as a sentence
    cut_short: bool = False  # a process that had its standard output open was killed


class Supervision:
    """Collects a command's output and log, and enforces its timeout and result limit.

    `check` is called after every event, and raises to have the command killed. After `LeaseLost`
    the command first gets SIGTERM and its grace period, which ends early once `hurried` is set.
    With `stream_output`, standard output is passed to it as it comes, and is not collected.
    """

    def __init__(
        self,
        events: EventLoop,
        log: Callable[[str], None],
        check: Callable[[], None],
        result_limit: int,
        grace: Grace | None,
        hurried: threading.Event,
        stream_output: Callable[[str], None] | None,
    ) -> None:
        self.output = bytearray()
        self._grace = grace
        self._hurried = hurried
        self._stream_output = stream_output
        self._output_decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._events = events
        self._log = log
        self._check = check
        self._result_limit = result_limit
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._pipes: set[IO[bytes]] = set()
        self._exited = False

    def watch(self, process: Process, deadline: Callable[[], float]) -> Exit:
        """Wait for the command to end, then kill what it left running.

        `deadline` is a function because the deadline moves while the command waits for a person.
        """
        popen = process.popen
        # A waiting thread is the only portable way to be told of an exit.
        waiter = threading.Thread(
            target=self._wait_for_exit, args=[process], name="runner-exit", daemon=True
        )
        try:
            waiter.start()
            self._listen(popen.stdout, self._add_output if popen.stderr else self._add_log)
            self._listen(popen.stderr, self._add_log)
            in_time = False
            while not in_time and (due := deadline()) > time.monotonic():
                due = max(due, time.monotonic() + SHORTEST_WAIT)
                in_time = self._wait_until(lambda: self._exited or self._oversized(), due)
            if not in_time:
                process.terminate()
                grace = self._grace["timeout"] if self._grace else None
                self._wait_until(
                    self._ended, time.monotonic() + (GRACE if grace is None else grace)
                )
            elif not self._oversized():
                self._wait_until(self._ended, time.monotonic() + LINGER)
            cut_short = popen.stdout in self._pipes
            process.kill()
            self._wait_until(lambda: self._exited, float("inf"))
            self._wait_until(lambda: not self._pipes, time.monotonic() + DRAIN)
        except LeaseLost:
            if self._grace:
                self._let_tidy_up(process, time.monotonic() + self._grace["stop"])
            raise
        finally:
            for pipe in self._pipes:
                self._events.selector.unregister(pipe)
            process.close()
            if waiter.is_alive():
                waiter.join()
        self._log(self._decoder.decode(b"", final=True))
        code = popen.returncode if popen.returncode >= 0 else 128 - popen.returncode
        if not in_time:
            return Exit("timeout", code, self.output)
        if self._oversized():
            return Exit("oversized", code, self.output)
        return Exit("exited", code, self.output, cut_short=cut_short)

    def _let_tidy_up(self, process: Process, deadline: float) -> None:
        """Send SIGTERM, and go on reading the command's output until it ends or time is up."""
        process.terminate()
        while not (self._ended() or self._hurried.is_set()) and time.monotonic() < deadline:
            self._events.wait(deadline)
            with suppress(LeaseLost):
                self._check()  # which may end the grace period

    def _ended(self) -> bool:
        return self._exited and not self._pipes

    def _wait_for_exit(self, process: Process) -> None:
        process.popen.wait()
        self._exited = True
        self._events.wake()

    def _wait_until(self, done: Callable[[], bool], deadline: float) -> bool:
        """Handle events until `done()` or the deadline, and return whether it is done."""
        while not done():
            self._check()
            self._events.wait(deadline)
            if time.monotonic() >= deadline:
                return done()
        return True

    def _listen(self, pipe: IO[bytes] | None, add: Callable[[bytes], None]) -> None:
        if pipe:
            read = partial(self._read, pipe, add)
            self._events.selector.register(pipe, selectors.EVENT_READ, read)
            self._pipes.add(pipe)

    def _read(self, pipe: IO[bytes], add: Callable[[bytes], None]) -> None:
        data = os.read(pipe.fileno(), READ_BYTES)
        if data:
            add(data)
        else:
            self._events.selector.unregister(pipe)
            self._pipes.remove(pipe)

    def _add_log(self, data: bytes) -> None:
        self._log(self._decoder.decode(data))

    def _add_output(self, data: bytes) -> None:
        if self._stream_output:
            self._stream_output(self._output_decoder.decode(data))
        elif not self._oversized():
            self.output += data

    def _oversized(self) -> bool:
        return len(self.output) > self._result_limit

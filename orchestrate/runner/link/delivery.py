"""Retries calls on the link, so that a brief error or an outage does not fail the attempt."""

from __future__ import annotations

import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TypeVar

from orchestrate.wire.protocol import (
    INLINE_BYTES,
    Assignment,
    Call,
    LeaseLost,
    Link,
    Outcome,
    Part,
    Reply,
    Report,
    Unreachable,
)

PAUSES = (0.05, 0.2, 0.75, 2.0)  # after any error but `Unreachable`
PAUSES_AFTER_STOP = (0.2,)  # short, since the runner is about to exit
OUTAGE_SECONDS = 600.0
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 15.0

T = TypeVar("T")


class Delivery:
    """Wraps a `Link` with retries. Once `stopped` is set, calls raise `LeaseLost` at once."""

    def __init__(self, link: Link, stopped: threading.Event) -> None:
        self._link = link
        self._stopped = stopped
        self._declared_pauses: Sequence[float] | None = None
        self._tries_after_stop = False

    @property
    def stopped(self) -> bool:
        return self._stopped.is_set()

    def with_brief_retries(self) -> Delivery:
        """Return a delivery that gives up within seconds, even in an outage."""
        brief = Delivery(self._link, self._stopped)
        brief._declared_pauses = PAUSES
        return brief

    def after_stop(self) -> Delivery:
        """Return a delivery for the calls that outlive the lease, while a command tidies up."""
        last = Delivery(self._link, threading.Event())
        last._declared_pauses = PAUSES_AFTER_STOP
        return last

    def outliving_a_stop(self) -> Delivery:
        """Return a delivery whose calls go on after a stop, though with few retries."""
        lasting = Delivery(self._link, self._stopped)
        lasting._declared_pauses, lasting._tries_after_stop = self._declared_pauses, True
        return lasting

    def begin(self) -> Assignment:
        assignment = self._retry(self._link.begin, PAUSES)
        self._declared_pauses = assignment["pauses"]
        return assignment

    def report(self, report: Report) -> None:
        self._retry(lambda: self._link.report(report), PAUSES)

    def report_after_stop(self, report: Report) -> None:
        """Send a report that has `stop`."""
        self.after_stop().report(report)

    def finish(self, outcome: Outcome) -> None:
        self._retry(lambda: self._link.finish(outcome), PAUSES)

    def call(self, call: Call) -> Reply:
        return self._retry(lambda: self._link.call(call), PAUSES)

    def text(self, part: Part) -> str:
        """Return a part's text, downloading it if it is a blob."""
        if "blob" not in part:
            return part["text"]
        with self.open(part["blob"]) as blob:
            return blob.read().decode(errors="replace")

    def open(self, blob: str) -> IO[bytes]:
        return self._retry(lambda: self._link.open(blob), ())  # a missing blob stays missing

    def part(self, text: str) -> Part:
        """Return `text` as a part, uploading it as a blob if it is too large to go inline."""
        data = text.encode()
        if len(data) <= INLINE_BYTES:
            return {"text": text}
        return {"blob": self.upload(data)}

    def upload(self, data: bytes) -> str:
        return self._retry(lambda: self._link.upload(data), PAUSES)

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        def from_the_start() -> None:
            file.seek(0)
            self._link.upload_file(file, size, sha256)

        self._retry(from_the_start, PAUSES)

    def _retry(self, call: Callable[[], T], pauses: Sequence[float]) -> T:
        """Call until it succeeds or the pauses run out.

        `Unreachable` is retried for `OUTAGE_SECONDS`, and any other error after each of `pauses`. A
        task's own pauses replace both, except that a call with no `pauses` still retries only
        outages.
        """
        on_error, on_outage = iter(pauses), _outage_pauses(time.monotonic() + OUTAGE_SECONDS)
        if self._declared_pauses is not None:
            on_outage = iter(self._declared_pauses)
            on_error = on_outage if pauses else on_error
        while not self._stopped.is_set():
            try:
                return call()
            except LeaseLost:
                self._stopped.set()
            except Exception as error:
                pause = next(on_outage if isinstance(error, Unreachable) else on_error, None)
                if pause is None:
                    raise
                self._stopped.wait(pause)
        if self._tries_after_stop:
            return self.after_stop()._retry(call, pauses)
        raise LeaseLost


def _outage_pauses(deadline: float) -> Iterator[float]:
    """Yield growing pauses until `deadline`, with jitter so that throttled runners spread out."""
    pause = FIRST_PAUSE
    while time.monotonic() < deadline:
        yield pause * random.uniform(0.5, 1)
        pause = min(pause * 2, LONGEST_PAUSE)

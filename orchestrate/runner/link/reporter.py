"""Sends the log, progress, checkpoints and heartbeats.

It has a thread of its own, so a slow engine never delays a timeout, and slow preparation never
delays a heartbeat.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from orchestrate.runner.link.delivery import Delivery
from orchestrate.runner.link.log import Log
from orchestrate.wire.masking import Masker
from orchestrate.wire.protocol import INLINE_BYTES, RECENT_CHARACTERS, LeaseLost, Progress, Report

INTERVAL = 1.0


class Reporter:
    """Collects updates from any thread, and sends them in batches.

    With `outlives_lease`, it goes on reporting while a stopped command tidies up.
    """

    def __init__(
        self,
        delivery: Delivery,
        heartbeat: float,
        on_error: Callable[[], None],
        masker: Masker,
        *,
        outlives_lease: bool = False,
    ) -> None:
        self._outlives_lease = outlives_lease
        self.masker = masker
        self.error: Exception | None = None
        self.warnings: list[str] = []  # for the outcome
        self._delivery = delivery
        self._heartbeat = heartbeat
        self._on_error = on_error
        self._changed = threading.Condition()
        self._log = Log()
        self._progress: Progress | None = None
        self._checkpoint: str | None = None
        self._snapshot: str | None = None
        self._work: str | None = None
        self._on_stored: list[Callable[[], None]] = []
        self._closing = False
        self._sequence = 0
        self._last_sent = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="runner-reports", daemon=True)
        self._thread.start()

    @property
    def recent_log(self) -> str:
        return self._log.recent

    def log(self, text: str) -> None:
        with self._changed:
            due = self._due()
            self._log.write(text)
            if self._due() < due:
                self._changed.notify()

    def note(self, message: str) -> None:
        """Add a line of the runner's own to the log, with secrets masked."""
        with self._changed:
            self._log.note(self.masker.text(message))
            self._changed.notify()

    def warn(self, message: str) -> None:
        """Log a problem that does not fail the attempt, and keep it as a warning on the step."""
        self.note(message)
        self.warnings.append(self.masker.text(message)[:RECENT_CHARACTERS])

    def progress(self, progress: Progress) -> None:
        with self._changed:
            self._progress = progress
            self._changed.notify()

    def checkpoint(self, text: str, on_stored: Callable[[], None]) -> None:
        """Queue a checkpoint. Another thread calls `on_stored` once it or a later one is stored."""
        with self._changed:
            self._checkpoint = text
            self._on_stored.append(on_stored)
            self._changed.notify()

    def snapshot(self, blob: str) -> None:
        """Queue a snapshot's blob for the next report, which `close` sends at the latest."""
        with self._changed:
            self._snapshot = blob

    def work(self, record: str) -> None:
        """Queue the attempt's work record, in the same way as a snapshot."""
        with self._changed:
            self._work = record

    def close(self) -> None:
        """Send what is left."""
        with self._changed:
            self._closing = True
            self._log.end()
            self._changed.notify()
        self._thread.join()

    def confirm_stop(self) -> None:
        """Tell the engine that a stopped command has gone, so that its slots can be handed on."""
        if self._outlives_lease:
            with suppress(Exception):  # the engine frees them by itself a little later
                self._delivery.report_after_stop({"sequence": self._sequence + 1, "stop": "done"})

    def _has_updates(self) -> bool:
        return bool(self._log.unsent_bytes or self._progress or self._on_stored)

    def _due(self) -> float:
        """Return the monotonic time at which the next report is due."""
        if self._on_stored or self._log.unsent_bytes >= INLINE_BYTES:
            return self._last_sent
        if self._has_updates():
            return self._last_sent + min(INTERVAL, self._heartbeat)
        return self._last_sent + self._heartbeat

    def _run(self) -> None:
        try:
            while self._wait_until_due():
                self._send()
        except Exception as error:
            self.error = error
            self._on_error()

    def _wait_until_due(self) -> bool:
        """Wait until a report is due. Return False once closed with nothing left to send."""
        with self._changed:
            while not self._closing:
                remaining = self._due() - time.monotonic()
                if remaining <= 0:
                    return True
                self._changed.wait(min(remaining, threading.TIMEOUT_MAX))
            return self._has_updates() or self._snapshot is not None or self._work is not None

    def _send(self) -> None:
        with self._changed:
            log = self._log.take()
            progress, self._progress = self._progress, None
            checkpoint, self._checkpoint = self._checkpoint, None
            snapshot, self._snapshot = self._snapshot, None
            work, self._work = self._work, None
            on_stored, self._on_stored = self._on_stored, []
            self._last_sent = time.monotonic()
        self._sequence += 1
        report: Report = {"sequence": self._sequence}
        if log:
            report["log"] = log
        if progress:
            report["progress"] = progress
        if checkpoint is not None:
            report["checkpoint"] = self._delivery.part(checkpoint)
        if snapshot is not None:
            report["snapshot"] = snapshot
        if work is not None:
            report["work"] = work
        try:
            self._delivery.report(report)
        except LeaseLost:
            if not self._outlives_lease:
                raise
            self._on_error()
            report["stop"] = "begun"
            self._delivery.report_after_stop(report)
        for callback in on_stored:
            callback()

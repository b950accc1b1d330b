"""Queues and sends outbound webhooks on one machine, on a thread of its own."""

import os
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager

from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.notifications.sender import send_due
from orchestrate.local.ticker import ticking
from orchestrate.model.records import RunRef
from orchestrate.ports import Row
from orchestrate.rules.webhooks.addresses import allowed_by
from orchestrate.store import keys
from orchestrate.wire.allowlist import ALLOW_PRIVATE_VARIABLE

_TICK_SECONDS = 1


class WebhookThread:
    """Queues deliveries for the events that this process wrote, and sends those that are due."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs_with_events: set[RunRef] = set()
        self._queued_deliveries = False

    def on_commit(self, rows: Sequence[Row]) -> None:
        with self._lock:
            self._runs_with_events.update(
                run for row in rows if (run := keys.run_of_outbox(row.key.partition))
            )
            self._queued_deliveries |= any(row.key.partition == keys.DELIVERIES_DUE for row in rows)

    def running(self, services: Services) -> AbstractContextManager[None]:
        """Queue and send deliveries every second during the block."""
        allowed_by(
            os.environ.get(ALLOW_PRIVATE_VARIABLE, "")
        )  # refuse a bad value before anything runs
        return ticking("webhooks", lambda: self._deliver(services, always=True), _TICK_SECONDS)

    def flush(self, services: Services) -> None:
        """Make a last pass before the process exits. It sends only if the process queued any."""
        self._deliver(services, always=False)

    def _deliver(self, services: Services, *, always: bool) -> None:
        with self._lock:
            runs, self._runs_with_events = self._runs_with_events, set()
        for run in list(runs):
            with logging_failure("Could not queue the webhooks of the run %s", run.id):
                queue_deliveries(load_run(services, run))
                runs.remove(run)
        with self._lock:
            self._runs_with_events |= runs
        if always or self._queued_deliveries:
            with logging_failure("Could not send the outbound webhooks"):
                send_due(services, allowed_by(os.environ.get(ALLOW_PRIVATE_VARIABLE, "")))

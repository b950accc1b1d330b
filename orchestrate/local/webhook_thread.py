"""The event log's part for outbound webhooks, and their sending, on a thread of its own."""

import logging
import os
import threading
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager

from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.notifications.sender import send_due
from orchestrate.local.ticker import ticking
from orchestrate.model.records import RunRef
from orchestrate.ports import Row
from orchestrate.rules.webhooks.addresses import ALLOW_VARIABLE, allowed_by
from orchestrate.store import keys

_TICK_SECONDS = 1

logger = logging.getLogger(__name__)


class WebhookThread:
    """Each process announces the events that it wrote itself."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._unannounced: set[RunRef] = set()
        self._owes_a_try = False

    def notice(self, rows: Sequence[Row]) -> None:
        with self._lock:
            self._unannounced.update(
                run for row in rows if (run := keys.run_of_outbox(row.key.partition))
            )
            self._owes_a_try |= any(row.key.partition == keys.DELIVERIES_DUE for row in rows)

    def making_rounds(
        self, services: Services, left: Iterable[RunRef]
    ) -> AbstractContextManager[None]:
        """`left` are runs whose process may have died before it announced their last events."""
        with self._lock:
            self._unannounced.update(left)
        allowed_by(os.environ.get(ALLOW_VARIABLE, ""))  # refused before anything runs
        return ticking("courier", lambda: self._round(services, always=True), _TICK_SECONDS)

    def last_round(self, services: Services) -> None:
        """Before the process exits. One that queued nothing sends nothing."""
        self._round(services, always=False)

    def _round(self, services: Services, *, always: bool) -> None:
        with self._lock:
            runs, self._unannounced = self._unannounced, set()
        try:
            for run in list(runs):
                queue_deliveries(load_run(services, run))
                runs.remove(run)
            if always or self._owes_a_try:
                send_due(services, allowed_by(os.environ.get(ALLOW_VARIABLE, "")))
        except Exception as error:
            logger.warning("Could not see to the outbound webhooks: %s", error)
            with self._lock:
                self._unannounced |= runs

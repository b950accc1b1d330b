"""Orchestrate on one machine: the engine over a data folder."""

import logging
import os
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.coordinator import coordinate
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services, utc_now
from orchestrate.engine.maintenance.missed_schedules import fire_overdue
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.runs.recovery import execution_ended, take_over
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.errors import OrchestrateError
from orchestrate.local import DATABASE
from orchestrate.local.asl import Ended, Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.containers import LocalContainers
from orchestrate.local.ownership import Claim, Ownership
from orchestrate.local.peers import Message, Peers
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.sharing import SharedContainers, SharedExecutions
from orchestrate.local.table import SqliteTable
from orchestrate.local.ticker import ticking
from orchestrate.local.timers import LocalTimers
from orchestrate.local.webhook_thread import WebhookThread
from orchestrate.model.access import DEFAULT_WORKSPACE
from orchestrate.model.records import RunRef
from orchestrate.model.states import RunState
from orchestrate.ports import Lease, Row
from orchestrate.rules.attempts.deadlines import HEARTBEAT_SECONDS
from orchestrate.store import keys
from orchestrate.store.runs import unfinished
from orchestrate.store.series import soonest_first
from orchestrate.store.sweeps import record_pass

WORKSPACE = DEFAULT_WORKSPACE

# Updates are collected for this long, so that a busy run's events are read in batches.
_BATCH_SECONDS = 0.1
_SWEEP_SECONDS = 15

logger = logging.getLogger(__name__)


class Installation:
    """The engine and its local adapters, over one data folder.

    A process executes the runs that it starts. With `serving`, it also takes over runs that have no
    owner.
    """

    def __init__(self, home: Path, *, sandbox: bool = True, serving: bool = False) -> None:
        self.home = home
        self._serving = serving
        self._retention = retention_from(os.environ.get("ORCHESTRATE_RETENTION_DAYS"))
        # A SimpleQueue, because a signal handler may put to it.
        self._updates: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._pending_error: OrchestrateError | None = None
        with suppress(OSError):  # opening the table reports what is wrong with the folder
            home.mkdir(mode=0o700, parents=True)
        self._webhooks = WebhookThread()
        self._table = SqliteTable(home / DATABASE, on_commit=self._on_commit)
        self._peers = Peers(home / "peers")
        self._timers = LocalTimers(self._peers, utc_now)
        self._owned = Ownership(home / "owners")
        self._interpreter = Interpreter(load_machines(), self._invoke, utc_now, self._on_end)
        self._coordinator_idle = threading.Event()
        self._coordinator_idle.set()
        self.containers = LocalContainers(home, self._link_for, sandbox=sandbox)
        self.services: Services = Services(
            self._table,
            FolderBlobs(home / "blobs"),
            SharedExecutions(self._interpreter, self._peers, self.claim),
            SharedContainers(self.containers, self._peers),
            secrets=EncryptedFiles(home),
            timers=self._timers,
            volumes=self.containers.volumes,
            refusal=self.containers.refusal,
            cold_starts=False,
            launches_queue=True,
        )

    def claim(self, run: RunRef) -> bool:
        """Take ownership of a run, and return False if another process has it.

        A run that its last owner left unfinished is resumed.
        """
        claim = self._owned.claim(run)
        if claim is Claim.INHERITED:
            context = load_run(self.services, run)
            if (record := context.store.run()).state is RunState.PENDING:
                start_first_chain(self.services, record)  # its owner left before starting it
            else:
                take_over(context)
        return claim is not Claim.REFUSED

    def unfinished_owned_runs(self) -> list[RunRef]:
        """Return the unfinished runs that this process owns."""
        self._release_finished_runs()
        return self._owned.held

    def lock_if_ownerless(self, run: RunRef) -> AbstractContextManager[bool]:
        return self._owned.lock_if_ownerless(run)

    @contextmanager
    def executing(self) -> Iterator[None]:
        """Run the state machines and the sweep during the block. None takes a step after it."""
        thread = threading.Thread(target=self._interpreter.serve, name="state-machines")
        orphans = self._owned.recorded if self._serving else []
        with self._webhooks.running(self.services, orphans), self._peers.listening(self._on_peer):
            thread.start()
            try:
                with self._sweeping(), self._firing_schedules():
                    yield
            finally:
                self._interpreter.stop()
                thread.join()

    def wait_for_change(self, timeout: float | None = None) -> None:
        """Wait until a run of this process has a new event or log, or for `timeout` seconds.

        Raises the error, if there was one, from handling a failed execution.
        """
        with suppress(queue.Empty):
            urgent = self._updates.get(timeout=timeout)
            until = time.monotonic() + _BATCH_SECONDS
            while not urgent:
                urgent = self._updates.get(timeout=max(until - time.monotonic(), 0))
        if error := self._pending_error:
            self._pending_error = None
            raise error

    def interrupt_wait(self) -> None:
        self._updates.put(True)

    def close(self) -> None:
        self.containers.close()
        with suppress(OrchestrateError):
            self._release_finished_runs()
        for run in self._owned.held:
            self._owned.release(run, finished=False)
        self._webhooks.flush(self.services)
        self._table.close()

    def _invoke(self, call: dict[str, Any]) -> dict[str, Any]:
        self._coordinator_idle.clear()
        try:
            return coordinate(self.services, call)
        finally:
            self._coordinator_idle.set()

    def _link_for(self, lease: Lease) -> RunnerCalls:
        # The call that launched this runner is still writing to the step, and would conflict.
        self._coordinator_idle.wait()
        return RunnerCalls(self.services, lease)

    def _sweeping(self) -> AbstractContextManager[None]:
        # After the machine has slept, every heartbeat looks stale until the next one is due.
        return ticking(
            "sweep", self._sweep, _SWEEP_SECONDS, immediately=self._serving, grace=HEARTBEAT_SECONDS
        )

    def _firing_schedules(self) -> AbstractContextManager[None]:
        if not self._serving:
            return nullcontext()
        return self._timers.ringing(lambda at: fire(self.services, at), soonest_first(self._table))

    def _sweep(self) -> None:
        if self._serving:
            fire_overdue(self.services)
        self._release_finished_runs()
        runs = list(unfinished(self._table)) if self._serving else self._owned.held
        sweep(self.services, filter(self.claim, runs), self._owned.lock_if_ownerless)
        if self._serving:  # any other process sweeps only its own runs
            record_pass(self._table, utc_now(), f"serve-{os.getpid()}")
        archive_old_runs(self.services, self._retention)

    def _release_finished_runs(self) -> None:
        for run in self._owned.held:
            if load_run(self.services, run).store.run().state.final:
                queue_deliveries(load_run(self.services, run))  # before `serve` loses track of it
                load_run(self.services, run).store.events.collect()  # adds its end to the totals
                self._owned.release(run, finished=True)

    def _on_commit(self, rows: Sequence[Row]) -> None:
        self._webhooks.on_commit(rows)
        if runs := {run for row in rows if (run := keys.run_of_outbox(row.key.partition))}:
            self._updates.put(any(row.key.sort.startswith(keys.RUNS) for row in rows))
            if any(run not in self._owned for run in runs):
                self._peers.broadcast(["news"])

    def _on_peer(self, message: Message) -> None:
        try:
            match message:
                case ["wake", token, payload]:
                    self._interpreter.wake(token, payload)
                case ["stop", container_id]:
                    self.containers.stop(container_id)
                case ["start", machine, name, payload]:
                    run = RunRef(**payload["run"])
                    if run in self._owned or (self._serving and self.claim(run)):
                        self._interpreter.start(machine, name, payload)
                case ["timer", change]:
                    self._timers.hear(change)
                case ["news"]:
                    self._updates.put(False)
        except OrchestrateError as error:
            logger.warning("Could not act for another process: %s", error)

    def _on_end(self, execution: Ended) -> None:
        if execution.error is None:
            return
        try:
            execution_ended(self.services, execution.input, execution.error, execution.cause)
        except OrchestrateError as error:
            self._pending_error = error
            self.interrupt_wait()

"""Orchestrate on one machine: the engine over a data folder."""

import logging
import os
import queue
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.services import Services, utc_now
from orchestrate.engine.maintenance.missed_schedules import fire_overdue
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.runs.recovery import execution_ended
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.engine.workspace.deletion import finish_deletions
from orchestrate.errors import DiskFull, OrchestrateError, Unavailable
from orchestrate.local import DATABASE
from orchestrate.local.asl import Ended, Interpreter, load_machines
from orchestrate.local.blobs import FolderBlobs
from orchestrate.local.caretaker import Caretaker
from orchestrate.local.containers import LocalContainers
from orchestrate.local.full_disk import WaitingRunnerCalls
from orchestrate.local.owned_runs import OwnedRuns
from orchestrate.local.ownership import Ownership
from orchestrate.local.parking import Parking
from orchestrate.local.peers import Message, Peers
from orchestrate.local.secrets import EncryptedFiles
from orchestrate.local.sharing import SharedContainers, SharedExecutions
from orchestrate.local.table import SqliteTable
from orchestrate.local.ticker import ticking
from orchestrate.local.timers import LocalTimers
from orchestrate.local.webhook_thread import WebhookThread
from orchestrate.model.access import DEFAULT_WORKSPACE
from orchestrate.model.records import RunRef, Sandbox
from orchestrate.ports import Lease, Machine, Row
from orchestrate.rules.attempts.deadlines import HEARTBEAT_SECONDS, is_catching_up
from orchestrate.rules.webhooks.addresses import allowed_by
from orchestrate.store import keys
from orchestrate.store.series import soonest_first
from orchestrate.store.sweeps import record_pass
from orchestrate.wire.allowlist import ALLOW_PRIVATE_VARIABLE

WORKSPACE = DEFAULT_WORKSPACE

# Updates are collected for this long, so that a busy run's events are read in batches.
_BATCH_SECONDS = 0.1
_SWEEP_SECONDS = 15

logger = logging.getLogger(__name__)


class Installation:
    """The engine and its local adapters, over one data folder.

    A process executes the runs that it starts. With `serving`, it also takes over runs that have no
    owner, and parks those that only wait.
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
        self._full_at: datetime | None = None
        self._unrecovered: dict[RunRef, Ended] = {}
        self._webhooks = WebhookThread()
        self._table = SqliteTable(home / DATABASE, self._on_commit, self._on_full)
        self._peers = Peers(home / "peers")
        self._timers = LocalTimers(self._peers, utc_now)
        self._owned = Ownership(home / "owners")
        self._interpreter = Interpreter(
            load_machines(), self._invoke, utc_now, self._on_end, _run_of
        )
        self._coordinator_idle = threading.Event()
        self._coordinator_idle.set()
        self.containers = LocalContainers(
            home,
            self._link_for,
            sandbox=sandbox,
            sandbox_of=lambda lease: self.sandbox_of(RunRef(lease.workspace, lease.run)),
            requeue=lambda lease: self._link_for(lease).requeue("The disk was full."),
            on_full=self._on_full,
        )
        self.services: Services = Services(
            self._table,
            FolderBlobs(home / "blobs", self._on_full),
            SharedExecutions(self._interpreter, self._peers, self._start_here),
            SharedContainers(self.containers, self._peers),
            secrets=EncryptedFiles(home),
            timers=self._timers,
            volumes=self.containers.volumes,
            refusal=self.containers.refusal,
            sandbox=self.containers.sandbox,
            serving_since=utc_now() if serving else None,
            disk_full_at=lambda: self._full_at,
            allowed_private=lambda: allowed_by(os.environ.get(ALLOW_PRIVATE_VARIABLE, "")),
            cold_starts=False,
            launches_queue=True,
        )
        self._runs = OwnedRuns(self.services, self._owned, self._interpreter, self.containers)
        self._caretaker = None
        if serving:
            parking = Parking(self._table, self._owned.recorded())
            self._caretaker = Caretaker(
                self.services, self._runs, self._owned, parking, self.containers
            )

    def claim(self, run: RunRef) -> bool:
        """Take ownership of a run and resume it, or return False if another process has it."""
        return self._runs.claim(run)

    def sandbox_of(self, run: RunRef) -> Sandbox:
        return self._runs.sandbox_of(run)

    def unfinished_owned_runs(self) -> list[RunRef]:
        """Return the unfinished runs that this process owns."""
        self._release_finished_runs()
        return self._owned.held

    def is_abandoned(self, run: RunRef) -> bool:
        """Return whether the run's owner has gone, and no `serve` has it parked."""
        if self._owned.is_parked(run) and self._owned.is_served():
            return False
        with self._owned.lock_if_ownerless(run) as vacated:
            return vacated

    @contextmanager
    def executing(self, signals: Sequence[int] | None = None) -> Iterator[None]:
        """Run the state machines and the sweep during the block. None takes a step after it.

        Once `signals` is not empty, the attempts that end are left for the run's next process.
        """
        if signals is not None:
            self.containers.interruptions.watch(signals)
        thread = threading.Thread(target=self._interpreter.serve, name="state-machines")
        caretaking = self._caretaker.running() if self._caretaker else nullcontext()
        with self._webhooks.running(self.services), self._peers.listening(self._on_peer):
            thread.start()
            try:
                with self._sweeping(), caretaking, self._firing_schedules():
                    yield
            finally:
                self._interpreter.stop()
                thread.join()

    def wait_for_change(self, timeout: float | None = None) -> None:
        """Wait until a run of this process has a new event or log, or for `timeout` seconds.

        Raises the error, if there was one, from a full disk or from handling a failed execution.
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
            self._owned.release(run)
        self._webhooks.flush(self.services)
        self._table.close()

    def _invoke(self, call: dict[str, Any]) -> dict[str, Any]:
        self._coordinator_idle.clear()
        try:
            return self._runs.coordinate(call)
        finally:
            self._coordinator_idle.set()

    def _link_for(self, lease: Lease) -> WaitingRunnerCalls:
        # The call that launched this runner is still writing to the step, and would conflict.
        self._coordinator_idle.wait()
        return WaitingRunnerCalls(
            self.services, lease, lambda: lease in self.containers.running().values()
        )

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
        services = self.services
        do_all(
            [
                *([partial(fire_overdue, services)] if self._serving else []),
                *(partial(self._on_end, ended) for ended in list(self._unrecovered.values())),
                self._caretaker.sweep if self._caretaker else self._release_finished_runs,
                self._check_owned_runs,
                partial(archive_old_runs, services, self._retention),
                partial(finish_deletions, services),
            ]
        )

    def _check_owned_runs(self) -> None:
        # A run that is let go meanwhile is another process's to check.
        runs = filter(self._owned.__contains__, self._owned.held)
        sweep(self.services, runs, self._owned.lock_if_ownerless)
        if self._serving:  # any other process sweeps only its own runs
            record_pass(self._table, utc_now(), f"serve-{os.getpid()}")

    def _release_finished_runs(self) -> None:
        do_all(partial(self._runs.release_if_finished, run) for run in self._owned.held)

    def _start_here(self, machine: Machine, name: str, payload: Mapping[str, Any]) -> bool:
        if self._caretaker and not self._caretaker.may_start(_run_of(payload)):
            return False
        return self._runs.start(machine, name, payload)

    def _on_full(self, error: DiskFull) -> None:
        """Note the time, and have `wait_for_change` raise the error once for each full disk."""
        before, self._full_at = self._full_at, utc_now()
        if not is_catching_up(before, self._full_at):
            self._pending_error = error
            self.interrupt_wait()

    def _on_commit(self, rows: Sequence[Row]) -> None:
        self._webhooks.on_commit(rows)
        if self._caretaker and (written := {at for row in rows if (at := keys.run_of(row.key))}):
            self._caretaker.notice(written)
        if runs := {run for row in rows if (run := keys.run_of_outbox(row.key.partition))}:
            self._updates.put(any(row.key.sort.startswith(keys.RUNS) for row in rows))
            if any(run not in self._owned for run in runs):
                self._peers.broadcast(["news"])

    def _on_peer(self, message: Message) -> None:
        if self._caretaker:
            self._caretaker.notice()
        try:
            match message:
                case ["wake", token, payload]:
                    self._interpreter.wake(token, payload)
                case ["stop", container_id]:
                    self.containers.stop(container_id)
                case ["start", machine, name, payload]:
                    if self._serving or _run_of(payload) in self._owned:
                        self._start_here(machine, name, payload)
                case ["timer", change]:
                    self._timers.hear(change)
                case ["news"]:
                    self._updates.put(False)
        except OrchestrateError as error:
            logger.warning("Could not act for another process: %s", error, exc_info=True)

    def _on_end(self, execution: Ended) -> None:
        if execution.error is None:
            return
        self._unrecovered.pop(run := _run_of(execution.input), None)
        try:
            execution_ended(self.services, execution.input, execution.error, execution.cause)
        except OrchestrateError as error:
            if isinstance(error, Unavailable):
                self._unrecovered[run] = execution  # the next sweep tries again
            self._pending_error = error
            self.interrupt_wait()
        except Exception as error:  # raising it would end the thread of every run's executions
            logger.warning("Could not recover the run %s: %s", run.id, error, exc_info=True)


def _run_of(payload: Mapping[str, Any]) -> RunRef:
    return RunRef(**payload["run"])

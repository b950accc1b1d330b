"""What `serve` does for every run of the data folder, so that a waiting run costs it nothing.

It parks the runs that only wait, lets go of those that have ended, and takes up those that are due
or have lost their process.
"""

import logging
import resource
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime

from orchestrate.engine.core.executions import release_dependents
from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.maintenance.idle_runs import idle_until
from orchestrate.engine.maintenance.sweep import check_runs
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.errors import NotFound, OrchestrateError
from orchestrate.local.containers import LocalContainers
from orchestrate.local.owned_runs import OwnedRuns
from orchestrate.local.ownership import Claim, Ownership
from orchestrate.local.parking import Parking
from orchestrate.model.records import RunRef

# A run is examined once it has not been written to for this long.
_QUIET_SECONDS = 0.25
_IDLE_SECONDS = 1.0
_PAUSE_SECONDS = 0.02
_PASS_SECONDS = 0.5
# Resuming replays a run, so one that waits in a queue is parked only beyond this many.
_CROWDED = 32
_MOST_RUNS = 4096

logger = logging.getLogger(__name__)


class Caretaker:
    def __init__(
        self,
        services: Services,
        runs: OwnedRuns,
        locks: Ownership,
        parking: Parking,
        containers: LocalContainers,
    ) -> None:
        self._services = services
        self._runs = runs
        self._locks = locks
        self._parking = parking
        self._containers = containers
        self._lock = threading.Lock()
        self._written_at: dict[RunRef, float] = {}  # of the runs that are yet to be examined
        self._woken = threading.Event()
        self._stopped = threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._work, name="caretaker")
        with self._locks.serving():
            thread.start()
            try:
                yield
            finally:
                self._stopped.set()
                self._woken.set()
                thread.join()

    def notice(self, runs: Iterable[RunRef] = ()) -> None:
        """Take note that these runs, or others, were written to."""
        now = time.monotonic()
        with self._lock:
            self._written_at.update((run, now) for run in runs)
        self._woken.set()

    def may_start(self, run: RunRef) -> bool:
        """Return whether the run's executions may start now. If not, it is taken up later."""
        if run in self._locks or (self._has_room() and self._is_executable(run)):
            return True
        self._parking.put_off(run, self._services.clock())
        return False

    def sweep(self) -> None:
        """Take up the runs whose process has gone, and have every owned run examined."""
        for run in self._parking.active():
            if self._stopped.is_set():
                return
            if run not in self._locks:
                self._guarded(self._take_up, run)
        self.notice(self._locks.held)

    def _work(self) -> None:
        while not self._stopped.is_set():
            self._woken.clear()
            with logging_failure("Could not read the parked runs, and will try again"):
                self._examine_quiet_runs()
                self._take_up_due_runs()
            self._woken.wait(_QUIET_SECONDS if self._written_at else _IDLE_SECONDS)
            self._stopped.wait(_PAUSE_SECONDS)

    def _examine_quiet_runs(self) -> None:
        before = time.monotonic() - _QUIET_SECONDS
        with self._lock:
            quiet = [run for run, at in self._written_at.items() if at < before]
            for run in quiet:
                del self._written_at[run]
        for run in quiet:
            if not self._stopped.is_set():
                self._guarded(self._examine, run)

    def _examine(self, run: RunRef) -> None:
        if run in self._locks:
            self._let_go_if_idle(run)
        elif load_run(self._services, run).store.run().state.moving:
            self._take_up(run)  # its command may have exited since the last sweep

    def _take_up_due_runs(self) -> None:
        until = time.monotonic() + _PASS_SECONDS
        for run in self._parking.due(self._services.clock()):
            if self._stopped.is_set() or not self._has_room():
                return
            if time.monotonic() > until:  # begin again, so that runs that changed go first
                self._woken.set()
                return
            if not self._guarded(self._take_up_due, run):
                self._stopped.wait(_IDLE_SECONDS)  # the disk may be full

    def _take_up_due(self, run: RunRef) -> None:
        # From here on the sweep answers for the run, also if taking it up fails.
        self._parking.activate(run)
        if not self._take_up(run) and self._locks.is_parked(run):
            self._parking.put_off(run, self._services.clock())  # its lock was only being tested

    def _take_up(self, ref: RunRef) -> bool:
        """Claim a run, and resume it unless it only waits. Return False if another has it."""
        try:
            run = load_run(self._services, ref)
            final = run.store.run().state.final
        except NotFound:  # a stray file had its name
            self._parking.remove(ref)
            return True
        with self._runs.claiming:
            if ref in self._locks:
                self.notice([ref])
                return True
            if not self._has_room():
                self._parking.put_off(ref, self._services.clock())
                return True
            if (claim := self._locks.claim(ref)) is Claim.REFUSED:
                return False
            try:
                # With `claiming` held, no execution can start, so there are none to stop.
                if not final and self._park(ref):
                    self._locks.release(ref, parked=True)
                elif not final and not self._is_executable(ref):
                    self._locks.release(ref, parked=claim is Claim.UNPARKED)
                elif not final or not run.store.run().state.final:
                    self._runs.resume(ref, claim)
            except Exception:
                self._locks.release(ref, parked=claim is Claim.UNPARKED)
                raise
        if final:
            self._let_go_if_idle(ref)
        elif ref in self._locks:
            check_runs(self._services, [ref], self._containers.running())
            self.notice([ref])
        else:
            queue_deliveries(run)  # its last process may have died first
        return True

    def _let_go_if_idle(self, ref: RunRef) -> None:
        if self._runs.release_if_finished(ref):
            release_dependents(load_run(self._services, ref))  # in case its process died first
            self._parking.remove(ref)
        elif not self._containers.runs_any_of(ref) and self._idle_until(ref):
            self._runs.release_if_parked(ref, lambda: self._park(ref))

    def _park(self, run: RunRef) -> bool:
        return self._parking.park(run, lambda: self._idle_until(run))

    def _idle_until(self, run: RunRef) -> datetime | None:
        crowded = len(self._locks) > min(_CROWDED, _room() // 2)
        return idle_until(load_run(self._services, run), in_queues=crowded)

    def _has_room(self) -> bool:
        return len(self._locks) < _room()

    def _is_executable(self, run: RunRef) -> bool:
        """Return whether the run's own sandbox works here. It is never given another."""
        if not (sandbox := load_run(self._services, run).store.sandbox()):
            return True
        try:
            self._containers.check(sandbox)
        except OrchestrateError as error:
            logger.warning("The run %s waits for a process with %s. %s", run.id, sandbox, error)
            return False
        return True

    def _guarded(self, act: Callable[[RunRef], object], run: RunRef) -> bool:
        """Call `act`, and return whether it worked. One run's trouble must not stop the others."""
        with logging_failure("Left the run %s to the sweep", run.id):
            act(run)
            return True
        return False


def _room() -> int:
    """Return how many runs may be executed at once. Each keeps a file open."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return _MOST_RUNS if files == resource.RLIM_INFINITY else min(files // 2, _MOST_RUNS)

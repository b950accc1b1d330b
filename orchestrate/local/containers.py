"""The containers port on one machine: each runner is a thread, outside the sandbox it watches."""

import hashlib
import json
import os
import resource
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

from orchestrate.engine.core.failures import logging_failure
from orchestrate.errors import DiskFull, Refused, Unavailable
from orchestrate.local.interruptions import EndedAttempt, Interruptions
from orchestrate.local.sandbox.bubblewrap import Bubblewrap
from orchestrate.local.sandbox.disk_watch import DiskWatched
from orchestrate.local.sandbox.docker import Docker
from orchestrate.local.sandbox.docker_engine import chosen_engine
from orchestrate.local.sandbox.harness_mounts import missing_requirement
from orchestrate.local.sandbox.limits import refusal
from orchestrate.local.sandbox.processes import Processes
from orchestrate.local.sandbox.scratch import Scratch, remove, sweep
from orchestrate.local.sandbox.spare_checkouts import SpareCheckouts, SpareForAttempt
from orchestrate.local.sandbox.volumes import VolumeFolders
from orchestrate.model.definitions import Container
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.records import RunRef, Sandbox
from orchestrate.ports import Lease
from orchestrate.runner.attempt import Confined, Runner
from orchestrate.runner.files.input_cache import InputCache
from orchestrate.runner.network.egress import through_relay
from orchestrate.wire.protocol import Link

FILES_PER_RUNNER = 32
FILES_RESERVED = 1024
_HURRY_POLL_SECONDS = 0.1

# A launch is repeated within moments. The engine refuses the runner of a later repeat.
_REMEMBERED_LAUNCHES = 256

_BackEnd = Bubblewrap | Docker | Processes


class LocalContainers:
    """Runs up to `limit` runners at once, and queues further launches.

    `sandbox_of` returns what confines a lease's attempt, if that is not this process's own choice.
    `requeue` and `on_full` are for `Interruptions`.
    """

    def __init__(
        self,
        home: Path,
        link_for: Callable[[Lease], Link],
        *,
        sandbox: bool,
        limit: int = 128,
        gpus: Sequence[Path] = (),
        sandbox_of: Callable[[Lease], Sandbox] | None = None,
        requeue: Callable[[Lease], None] | None = None,
        on_full: Callable[[DiskFull], None] = lambda _: None,
    ) -> None:
        self._home = home.resolve()
        self.volumes = VolumeFolders(self._home)
        self._link_for = link_for
        self.sandbox = self.confined if sandbox else Sandbox.NONE
        self._sandbox_of = sandbox_of or (lambda _: self.sandbox)
        self.interruptions = Interruptions(self._home, requeue, on_full)
        self._limit = limit
        self._gpus = gpus

        self._setup_lock = threading.Lock()
        self._scratch: Scratch | None = None
        self._back_ends: dict[Sandbox, _BackEnd] = {}
        self._inputs: InputCache | None = None
        self._spares: SpareCheckouts | None = None

        self._lock = threading.Lock()
        self._closed = False
        self._leases: dict[str, Lease] = {}  # of the containers that wait or run
        self._launched: deque[str] = deque(maxlen=_REMEMBERED_LAUNCHES)
        self._waiting: OrderedDict[str, tuple[Lease, Container]] = OrderedDict()
        self._running: dict[str, Runner | None] = {}  # None while its link is being made
        self._stopping: dict[str, Runner] = {}  # their commands may still be tidying up
        self._workers: list[threading.Thread] = []
        self._busy = 0

        sweep(self._home / "scratch")

    @property
    def confined(self) -> Sandbox:
        """The sandbox that this process uses, or would use without --no-sandbox."""
        return Sandbox(chosen_engine() or Sandbox.BUBBLEWRAP)

    @property
    def engine(self) -> str | None:
        return _engine_of(self.sandbox)

    def check(self, sandbox: Sandbox | None = None) -> None:
        """Raise `Refused`, with the cause and the remedy, unless commands can be started."""
        self._set_up(sandbox or self.sandbox)

    def refusal(self, container: Container, sandbox: Sandbox | None = None) -> str | None:
        """Return why this machine cannot run the container, or None if it can."""
        sandbox = sandbox or self.sandbox
        confined, engine = sandbox is not Sandbox.NONE, _engine_of(sandbox)
        reason = refusal(container, sandbox=confined, engine=engine)
        if reason or engine or not isinstance(container, HarnessContainer):
            return reason
        return missing_requirement(container.harness, sandbox=confined)

    def launch(self, lease: Lease, container: Container) -> str:
        digest = hashlib.sha256(json.dumps(astuple(lease)[:4]).encode()).hexdigest()
        container_id = f"local-{digest[:20]}"
        with self._lock:
            if not (self._closed or container_id in self._leases or container_id in self._launched):
                if self._busy < self._limit:
                    self._add_worker()
                self._leases[container_id] = lease
                self._launched.append(container_id)
                self._waiting[container_id] = (lease, container)
        return container_id

    def stop(self, container_id: str) -> bool:
        """Stop a container without waiting, since the caller may be that container's own runner."""
        with self._lock:
            self._leases.pop(container_id, None)
            self._waiting.pop(container_id, None)
            if runner := self._running.pop(container_id, None):
                self._stopping[container_id] = runner
                runner.stop()
            return container_id in self._stopping

    def running(self) -> dict[str, Lease]:
        with self._lock:
            return dict(self._leases)

    def runs_any_of(self, run: RunRef) -> bool:
        return any((lease.workspace, lease.run) == run for lease in self.running().values())

    def close(self, hurry: Callable[[], bool] = lambda: False) -> None:
        """Stop everything and wait until nothing is left. Later launches start nothing.

        The commands' grace periods are cut short as soon as `hurry` returns True.
        """
        with self._lock:
            self._closed = True
            self._leases.clear()
            self._waiting.clear()
            running = list(self._running)
        for container_id in running:
            self.stop(container_id)
        for worker in self._workers:
            while worker.is_alive():
                with self._lock:
                    for runner in self._stopping.values() if hurry() else ():
                        runner.end_grace()
                worker.join(_HURRY_POLL_SECONDS)
        with self._setup_lock:
            if self._scratch:
                self._scratch.close()
            self._scratch = self._inputs = self._spares = None
            self._back_ends.clear()

    def _add_worker(self) -> None:
        worker = threading.Thread(target=self._work, name="runner", daemon=True)
        try:
            worker.start()
        except RuntimeError as error:
            if self._busy:
                return  # the lease waits for an existing worker thread
            raise Unavailable(
                "The system has no thread left for a runner. Raise `ulimit -u`."
            ) from error
        self._busy += 1
        self._workers = [*filter(threading.Thread.is_alive, self._workers), worker]

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._busy -= 1
                    return
                container_id, (lease, container) = self._waiting.popitem(last=False)
                self._running[container_id] = None
            # The engine takes the step back when its heartbeat goes stale.
            with logging_failure("The runner of step %s lost the engine", lease.step):
                self._run(container_id, lease, container)
            with self._lock:
                self._leases.pop(container_id, None)
                self._running.pop(container_id, None)
                self._stopping.pop(container_id, None)

    def _run(self, container_id: str, lease: Lease, container: Container) -> None:
        link, sandbox = self._link_for(lease), self._sandbox_of(lease)
        cleanup = ExitStack()

        def confine() -> Confined:
            if reason := self.refusal(container, sandbox):
                raise Refused(reason)
            back_end, scratch, inputs = self._set_up(sandbox)
            run = f"{lease.workspace}/{lease.run}"
            copies = cleanup.enter_context(
                inputs.for_attempt(run, writable=sandbox is Sandbox.NONE)
            )
            folder = scratch.folder / container_id
            cleanup.callback(remove, folder)
            folder.mkdir(mode=0o700)
            spare = None
            if isinstance(back_end, Bubblewrap) and self._spares:
                spare = SpareForAttempt(self._spares, run)
                copies = replace(copies, mount=back_end.inputs.mounter(run, folder, cleanup))
            mounts = self.volumes.mounts(lease, container, folder)
            confinement = back_end.confine(folder, container, mounts)
            disk = container.resources.disk
            watched = DiskWatched(confinement, folder, disk) if disk else confinement
            return Confined(watched, copies, spare)

        runner = Runner(link, confine, None if sandbox is Sandbox.NONE else through_relay)
        with self._lock:
            if container_id not in self._running:
                return
            self._running[container_id] = runner
        attempt = EndedAttempt(lease, cleanup.close, lambda: container_id not in self._running)
        with cleanup:
            runner.run(partial(self.interruptions.withhold, attempt))

    def _set_up(self, sandbox: Sandbox) -> tuple[_BackEnd, Scratch, InputCache]:
        """Create the back end and scratch folder on first use, so read-only commands stay fast."""
        with self._setup_lock:
            try:
                self._scratch = self._scratch or Scratch(self._home / "scratch")
                if sandbox not in self._back_ends:
                    self._back_ends[sandbox] = self._new_back_end(self._scratch, sandbox)
                self._inputs = self._inputs or InputCache(self._scratch.folder / "inputs")
                self._spares = self._spares or SpareCheckouts(self._scratch.folder / "checkouts")
            except OSError as error:
                raise Refused(
                    f"Cannot write to {self._home / 'scratch'}: {error.strerror or error}. Free "
                    "some space, or set ORCHESTRATE_HOME to a folder that you can write to."
                ) from error
            return self._back_ends[sandbox], self._scratch, self._inputs

    def _new_back_end(self, scratch: Scratch, sandbox: Sandbox) -> _BackEnd:
        _allow_open_files(FILES_RESERVED + FILES_PER_RUNNER * self._limit)
        common = scratch.folder / ("common" if sandbox is self.sandbox else sandbox)
        remove(common)  # a failed set-up may have left this folder
        if engine := _engine_of(sandbox):
            return Docker(common, engine, self._gpus)
        if sandbox is Sandbox.BUBBLEWRAP:
            user_home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home may raise)
            return Bubblewrap(common, private=[self._home, user_home], gpus=self._gpus)
        return Processes(common)


def _engine_of(sandbox: Sandbox) -> str | None:
    return sandbox.value if sandbox in (Sandbox.DOCKER, Sandbox.PODMAN) else None


def _allow_open_files(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):  # macOS has a ceiling below the hard limit
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

"""`orchestrate worker`: claim steps from a deployment, and run them on this machine."""

import json
import queue
import random
import time
from collections.abc import Iterable
from contextlib import closing, suppress

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.data_folder import private_folder
from orchestrate.cli.terminal.output import say, warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.client.workers import Claims
from orchestrate.errors import OrchestrateError, Refused
from orchestrate.local.containers import LocalContainers
from orchestrate.local.sandbox.gpus import gpu_devices
from orchestrate.model.workers import Worker
from orchestrate.ports import Lease
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.process.confinement import RunnerError
from orchestrate.wire.protocol import Call, LeaseLost, Reply, Unreachable

_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 10.0
_NOTICE_END_SECONDS = 0.1


def work(worker: Worker, slots: int, *, sandbox: bool, as_json: bool) -> None:
    if not (credentials := current_credentials()):
        raise Refused(
            "A worker needs a deployment, or `orchestrate serve`. Set ORCHESTRATE_URL and "
            "ORCHESTRATE_TOKEN to an operator's key, or use `orchestrate login`."
        )
    devices = gpu_devices() if worker.gpu else []
    if worker.gpu and not devices:
        warn("Warning: this machine shows no GPU in /dev, and will take steps that need one.")
    if not sandbox:
        warn("Warning: with --no-sandbox, tasks can reach your files and the network.")
    lent: set[Lease] = set()
    # No retries: the loop has its own pauses, which a signal can cut short.
    with Claims(credentials.url, credentials.token, retries=0) as api:
        containers = LocalContainers(
            private_folder(),
            lambda lease: _Link(api.url, lease, lent),
            sandbox=sandbox,
            gpus=devices,
        )
        news: queue.SimpleQueue[None] = queue.SimpleQueue()  # a signal handler may put to it
        with interruptions(lambda: news.put(None)) as interrupted, closing(containers):
            containers.check()
            warn(f"Waiting for steps of '{worker.agent}' at {api.url}. Ctrl-C hands them back.")
            shift = _Shift(api, containers, worker, slots, lent, as_json=as_json)
            try:
                while not interrupted:
                    with suppress(queue.Empty):
                        news.get(timeout=shift.look())
            finally:
                held = containers.running().values()
                containers.close()  # first, so that no step ever runs in two places
                _hand_back(api.url, held)


class _Link(HttpLink):
    """A parent lends its slot while it waits, or its sub-agent might never get one."""

    def __init__(self, url: str, lease: Lease, lent: set[Lease]) -> None:
        super().__init__(url, lease.token)
        self._lease = lease
        self._lent = lent

    def call(self, call: Call) -> Reply:
        reply = super().call(call)
        if call["name"] == "wait":
            (self._lent.add if reply["pending"] else self._lent.discard)(self._lease)
        return reply


class _Shift:
    def __init__(
        self,
        api: Claims,
        containers: LocalContainers,
        worker: Worker,
        slots: int,
        lent: set[Lease],
        *,
        as_json: bool,
    ) -> None:
        self._api = api
        self._containers = containers
        self._worker = worker
        self._slots = slots
        self._lent = lent
        self._as_json = as_json
        self._busy = 0
        self._pause = _FIRST_PAUSE
        self._due = 0.0

    def look(self) -> float:
        """Claim a step, if it is time to. Returns the seconds until the next look."""
        held = set(self._containers.running().values())
        self._lent -= self._lent - held
        before, self._busy = self._busy, len(held - self._lent)
        if self._busy < before:  # the step that follows it may be on its way
            self._pause, self._due = _FIRST_PAUSE, 0.0
        if self._busy < self._slots and time.monotonic() >= self._due:
            if self._claim():
                self._busy, self._pause = self._busy + 1, _FIRST_PAUSE
                return 0
            self._due = time.monotonic() + self._pause * random.uniform(0.5, 1)
            self._pause = min(self._pause * 2, _LONGEST_PAUSE)
        return _NOTICE_END_SECONDS if held else max(self._due - time.monotonic(), 0)

    def _claim(self) -> bool:
        try:
            claim = self._api.claim(self._worker)
        except Refused:
            raise
        except OrchestrateError as error:
            warn(f"Warning: {error}")
            return False
        if claim:
            lease = Lease(claim.workspace, claim.run, claim.step, claim.epoch, claim.token)
            self._containers.launch(lease, claim.to_launch())
            shown = json.dumps(claim.model_dump(include={"run", "step", "task"}))
            say(shown if self._as_json else f"Took '{claim.task}' of the run {claim.run}.")
        return claim is not None


def _hand_back(url: str, leases: Iterable[Lease]) -> None:
    for lease in leases:
        try:
            HttpLink(url, lease.token).hand_back()
        except LeaseLost:
            continue  # it has ended meanwhile
        except (Unreachable, RunnerError) as error:
            warn(f"Warning: {lease.step} will be retried once it counts as silent. {error}")

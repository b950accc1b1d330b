"""`orchestrate worker`: claim steps from a deployment, and run them on this machine."""

import json
import queue
import random
import time
from collections.abc import Iterable
from contextlib import closing, suppress

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.terminal.output import say, warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.client.workers import Claims
from orchestrate.data_folder import private_folder
from orchestrate.errors import OrchestrateError, Refused
from orchestrate.local.containers import LocalContainers
from orchestrate.local.sandbox.gpus import gpu_devices
from orchestrate.model.workers import Worker
from orchestrate.ports import Lease
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.process.confinement import RunnerError
from orchestrate.wire.protocol import Call, LeaseLost, Reply, Unreachable

_MIN_BACKOFF, _MAX_BACKOFF = 0.2, 10.0
_EXIT_POLL_SECONDS = 0.1


def run_worker(worker: Worker, slots: int, *, sandbox: bool, as_json: bool) -> None:
    """Claim and run up to `slots` steps at a time. On a signal, hand the running ones back."""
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
    waiting: set[Lease] = set()
    # The client does not retry: the loop has its own backoff, which a signal can interrupt.
    with Claims(credentials.url, credentials.token, retries=0) as api:
        containers = LocalContainers(
            private_folder(),
            lambda lease: _WaitTrackingLink(api.url, lease, waiting),
            sandbox=sandbox,
            gpus=devices,
            requeue=lambda lease: _hand_back(api.url, [lease]),
        )
        wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()  # safe to use in a signal handler
        with interruptions(lambda: wakeups.put(None)) as interrupted, closing(containers):
            containers.check()
            containers.interruptions.watch(interrupted)
            warn(f"Waiting for steps of '{worker.agent}' at {api.url}. Ctrl-C hands them back.")
            claimer = _Claimer(api, containers, worker, slots, waiting, as_json=as_json)
            try:
                while not interrupted:
                    with suppress(queue.Empty):
                        wakeups.get(timeout=claimer.poll())
            finally:
                leases = containers.running().values()
                # Stop them first, so that no step runs in two places.
                containers.close(hurry=lambda: len(interrupted) > 1)
                _hand_back(api.url, leases)


class _WaitTrackingLink(HttpLink):
    """A runner's link that keeps its lease in `waiting` while the step waits for sub-agents.

    A waiting step does not occupy a slot. Otherwise its sub-agent might never get one.
    """

    def __init__(self, url: str, lease: Lease, waiting: set[Lease]) -> None:
        super().__init__(url, lease.token)
        self._lease = lease
        self._waiting = waiting

    def call(self, call: Call) -> Reply:
        reply = super().call(call)
        if call["name"] == "wait":
            (self._waiting.add if reply["pending"] else self._waiting.discard)(self._lease)
        return reply


class _Claimer:
    """Claims steps while a slot is free, and backs off while there are none to claim."""

    def __init__(
        self,
        api: Claims,
        containers: LocalContainers,
        worker: Worker,
        slots: int,
        waiting: set[Lease],
        *,
        as_json: bool,
    ) -> None:
        self._api = api
        self._containers = containers
        self._worker = worker
        self._slots = slots
        self._waiting = waiting
        self._as_json = as_json
        self._busy = 0
        self._backoff = _MIN_BACKOFF
        self._next_claim_at = 0.0

    def poll(self) -> float:
        """Claim a step if a slot is free and the backoff is over.

        Return the seconds until the next poll.
        """
        leases = set(self._containers.running().values())
        self._waiting -= self._waiting - leases
        was_busy, self._busy = self._busy, len(leases - self._waiting)
        if self._busy < was_busy:  # a slot was freed, and a next step may be ready soon
            self._backoff, self._next_claim_at = _MIN_BACKOFF, 0.0
        if self._busy < self._slots and time.monotonic() >= self._next_claim_at:
            if self._claim():
                self._busy, self._backoff = self._busy + 1, _MIN_BACKOFF
                return 0
            self._next_claim_at = time.monotonic() + self._backoff * random.uniform(0.5, 1)
            self._backoff = min(self._backoff * 2, _MAX_BACKOFF)
        return _EXIT_POLL_SECONDS if leases else max(self._next_claim_at - time.monotonic(), 0)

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
    """Return unfinished steps to the deployment, so that they can be claimed again."""
    for lease in leases:
        try:
            HttpLink(url, lease.token).hand_back()
        except LeaseLost:
            continue  # the step has already ended
        except (Unreachable, RunnerError) as error:
            warn(f"Warning: {lease.step} will be retried once it counts as silent. {error}")

"""Waiting for room when the data folder's disk is full, so that no work and no attempt is lost."""

import time
from collections.abc import Callable
from functools import partial
from typing import IO, TypeVar

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.core.services import Services
from orchestrate.errors import DiskFull
from orchestrate.ports import Lease
from orchestrate.wire.protocol import Assignment, Call, LeaseLost, Outcome, Reply, Report

_RETRY_SECONDS = 1.0
_STOP_POLL_SECONDS = 0.05

T = TypeVar("T")


class WaitingRunnerCalls(RunnerCalls):
    """A local runner's calls. One that meets a full disk is repeated while `wanted()`."""

    def __init__(self, services: Services, lease: Lease, wanted: Callable[[], bool]) -> None:
        super().__init__(services, lease)
        self._wanted = wanted

    def begin(self) -> Assignment:
        return self._when_there_is_room(super().begin)

    def report(self, report: Report) -> None:
        self._when_there_is_room(partial(super().report, report))

    def finish(self, outcome: Outcome) -> None:
        self._when_there_is_room(partial(super().finish, outcome))

    def requeue(self, reason: str) -> None:
        self._when_there_is_room(partial(super().requeue, reason))

    def call(self, call: Call) -> Reply:
        return self._when_there_is_room(partial(super().call, call))

    def upload(self, data: bytes) -> str:
        return self._when_there_is_room(partial(super().upload, data))

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        upload, start = super().upload_file, file.tell()

        def from_the_start() -> None:
            file.seek(start)
            upload(file, size, sha256)

        self._when_there_is_room(from_the_start)

    def _when_there_is_room(self, write: Callable[[], T]) -> T:
        while True:
            try:
                return write()
            except DiskFull:
                retry_at = time.monotonic() + _RETRY_SECONDS
            while time.monotonic() < retry_at:
                if not self._wanted():
                    raise LeaseLost
                time.sleep(_STOP_POLL_SECONDS)

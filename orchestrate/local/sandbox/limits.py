"""Enforces a container's CPU and memory limits on one machine, and refuses what it cannot."""

import itertools
import math
import os
import random
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any

from orchestrate.model.definitions import Container, Resources
from orchestrate.model.network import Allowed
from orchestrate.runner.process.confinement import Confinement, Invocation, Process

# RLIMIT_DATA, and not RLIMIT_AS: Node and the JVM reserve far more addresses than they use.
LIMIT_DATA = b'ulimit -d "$1" && shift && exec "$@"'


def refusal(container: Container, *, sandbox: bool = True, engine: str | None = None) -> str | None:
    """Return why this machine cannot run the container as declared, with the remedy, or None."""
    if not sandbox and isinstance(container.network_policy, Allowed):
        return (
            f"The container {container.id!r} has an allow-list, which --no-sandbox cannot enforce. "
            "Leave that option out, use --backend docker, or declare network_policy: open."
        )
    if not sandbox and container.volumes:
        return (
            f"The container {container.id!r} has volumes, which --no-sandbox cannot mount. "
            "Leave that option out, use --backend docker, or pass files on as artifacts."
        )
    if not sandbox and container.resources.disk:
        return (
            f"The container {container.id!r} sets resources.disk, and with --no-sandbox a task can "
            "write anywhere. Leave that option out, or remove the limit."
        )
    for name in () if engine or sys.platform == "linux" else ("memory", "cpu"):
        if getattr(container.resources, name) is not None:
            return (
                f"The container {container.id!r} sets resources.{name}, which cannot be enforced "
                "on this machine. Remove it, or run the workflow on AWS."
            )
    return None


class Limits:
    """Applies CPU and memory limits. Each back end has one, which tracks its commands' cores."""

    def __init__(self) -> None:
        self._cores = _Cores()

    def apply(self, confinement: Confinement, resources: Resources) -> Confinement:
        if resources.cpu is None and resources.memory is None:
            return confinement
        return _Limited(confinement, resources.memory, resources.cpu, self._cores)


@dataclass(eq=False)
class _Claim:
    cores: list[int]
    process: Process | None = None  # None while it starts

    @property
    def ended(self) -> bool:
        return self.process is not None and self.process.popen.returncode is not None


class _Cores:
    def __init__(self) -> None:
        self._lock = Lock()
        self._claims: list[_Claim] = []

    @contextmanager
    def claimed(self, count: int) -> Iterator[_Claim]:
        """Pin this thread to the least used cores during the block.

        A process that it starts meanwhile stays on those cores.
        """
        allowed = os.sched_getaffinity(0)
        with self._lock:
            self._claims = [claim for claim in self._claims if not claim.ended]
            use = Counter(itertools.chain.from_iterable(claim.cores for claim in self._claims))
            # Break ties at random, or every Orchestrate process would fill core 0 first.
            ranked = sorted(allowed, key=lambda core: (use[core], random.random()))
            claim = _Claim(ranked[:count])
            self._claims.append(claim)
        try:
            os.sched_setaffinity(0, claim.cores)
            yield claim
        finally:
            os.sched_setaffinity(0, allowed)
            if claim.process is None:
                with self._lock:
                    self._claims.remove(claim)


@dataclass(frozen=True)
class _Limited:
    """Wraps a confinement, and starts its commands under a memory and a CPU limit."""

    unlimited: Confinement
    memory: int | None
    cpu: float | None
    cores: _Cores

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unlimited, name)

    def start(self, invocation: Invocation) -> Process:
        if self.memory is not None:
            limit = b"%d" % _kibibytes(self.memory)
            command = [b"/bin/sh", b"-c", LIMIT_DATA, b"orchestrate", limit, *invocation.command]
            invocation = replace(invocation, command=command)
        if self.cpu is None:
            return self.unlimited.start(invocation)
        with self.cores.claimed(math.ceil(self.cpu)) as claim:
            claim.process = self.unlimited.start(invocation)
            return claim.process


def _kibibytes(mebibytes: int) -> int:
    """Convert a limit to KiB, capped at this process's hard limit, which a command cannot raise."""
    _, hard = resource.getrlimit(resource.RLIMIT_DATA)
    wanted = mebibytes * 1024
    return wanted if hard == resource.RLIM_INFINITY else min(wanted, hard // 1024)

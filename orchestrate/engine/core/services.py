"""The adapters that the engine runs on."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from orchestrate.model.definitions import Container
from orchestrate.ports import Blobs, Containers, Executions, Secrets, Table, Timers, Volumes


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True, eq=False)
class Services:
    table: Table
    blobs: Blobs
    executions: Executions
    containers: Containers
    secrets: Secrets = field(kw_only=True)
    timers: Timers | None = field(default=None, kw_only=True)  # without, the sweep fires schedules
    volumes: Volumes | None = field(default=None, kw_only=True)
    clock: Callable[[], datetime] = utc_now
    chance: Callable[[], float] = field(default=random.random)
    refusal: Callable[[Container], str | None] = field(default=lambda _: None, kw_only=True)
    """Why the back end cannot honour a container as it is declared, with the remedy."""
    role_region: str | None = field(default=None, kw_only=True)  # if a role may call Bedrock
    launch_rate: int | None = field(default=None, kw_only=True)  # a second, if they are paced
    cold_starts: bool = True  # if a container starts at once, none is worth keeping for reuse
    launches_queue: bool = False  # in the containers adapter, so a start may take any time

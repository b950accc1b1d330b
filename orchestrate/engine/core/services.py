"""`Services`: the adapters that the engine runs on."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from orchestrate.model.checkouts import REPOSITORY_IMAGE
from orchestrate.model.definitions import Container
from orchestrate.model.records import Sandbox
from orchestrate.ports import Blobs, Containers, Executions, Secrets, Table, Timers, Volumes
from orchestrate.rules.webhooks.addresses import Allowed


def utc_now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True, eq=False)
class Services:
    """One installation's adapters, with its clock and the abilities of its back end."""

    table: Table
    blobs: Blobs
    executions: Executions
    containers: Containers
    secrets: Secrets = field(kw_only=True)
    timers: Timers | None = field(default=None, kw_only=True)  # if None, the sweep fires schedules
    volumes: Volumes | None = field(default=None, kw_only=True)
    clock: Callable[[], datetime] = utc_now
    chance: Callable[[], float] = field(default=random.random)
    refusal: Callable[[Container], str | None] = field(default=lambda _: None, kw_only=True)
    """Return why the back end cannot run a container as declared, with the remedy, or None."""
    sandbox: Sandbox | None = field(default=None, kw_only=True)  # of new runs, on one machine
    serving_since: datetime | None = field(default=None, kw_only=True)  # when `serve` started
    disk_full_at: Callable[[], datetime | None] = field(default=lambda: None, kw_only=True)
    """Return when a write last failed because this machine's disk was full, if one has."""
    allowed_private: Callable[[], Allowed] = field(default=tuple, kw_only=True)
    """Return the blocks of private addresses at which a server may reach a repository."""
    repository_image: str = field(default=REPOSITORY_IMAGE, kw_only=True)
    role_region: str | None = field(default=None, kw_only=True)  # set if a role may call Bedrock
    launch_rate: int | None = field(default=None, kw_only=True)  # launches a second, if limited
    cold_starts: bool = True  # False if containers start at once, so reusing one gains nothing
    launches_queue: bool = False  # the containers adapter queues launches, so one may take any time

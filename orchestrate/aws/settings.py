"""The settings that the stack passes to its Lambda functions as environment variables."""

import os
from dataclasses import dataclass, field, fields
from typing import Self

from orchestrate.model.checkouts import REPOSITORY_IMAGE

PREFIX = "ORCHESTRATE_"
LAUNCH_RATE = 20  # Fargate's default quota of task launches per second for an account


@dataclass(frozen=True)
class Settings:
    """A deployment's settings. Each is read from the variable `PREFIX` + its upper-case name."""

    table: str
    bucket: str
    bus: str
    secrets_path: str  # in Parameter Store, with no slash at the end
    api_url: str  # with no slash at the end
    chain_machine: str  # ARNs
    group_machine: str
    task_machine: str
    timer_group: str  # a schedule group of EventBridge Scheduler
    timer_function: str  # an ARN
    timer_role: str  # an ARN
    cluster: str  # an ARN
    family_prefix: str  # starts the family name of this deployment's task definitions
    subnets: str  # comma-separated
    security_group: str
    public_ip: str  # ENABLED or DISABLED
    # For containers with an allow-list. Empty unless the network is strict.
    proxy: str = field(default="", kw_only=True)  # HOST:PORT
    isolated_subnets: str = field(default="", kw_only=True)
    isolated_security_group: str = field(default="", kw_only=True)
    execution_role: str  # an ARN
    model_role: str  # an ARN
    log_group: str  # receives the runners' own output
    default_image: str
    repository_image: str = field(default=REPOSITORY_IMAGE, kw_only=True)  # the default, with git
    file_system: str  # the id of the EFS file system that holds the volumes
    volumes_security_group: str  # lets a task reach that file system
    janitor: str  # the ARN of the task definition that empties volumes
    allow_private_webhooks: str  # true, false, or blocks of addresses
    retention_days: str
    launch_rate: str = str(LAUNCH_RATE)

    @classmethod
    def from_environment(cls) -> Self:
        return cls(**{at.name: os.environ[PREFIX + at.name.upper()] for at in fields(cls)})

"""Builds ECS task definitions, and registers each distinct one once for the whole deployment."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING

from orchestrate.aws.failures import tries
from orchestrate.aws.overrides import CONTAINER
from orchestrate.aws.settings import Settings
from orchestrate.aws.sizes import size_for
from orchestrate.errors import Unavailable
from orchestrate.model.definitions import Container
from orchestrate.model.endpoints import needs_model_role
from orchestrate.model.volumes import Volume
from orchestrate.ports import Conflict, Key, NoCapacity, Put, Row, Table
from orchestrate.runner.zipapp import BOOTSTRAP

if TYPE_CHECKING:
    from mypy_boto3_ecs.type_defs import RegisterTaskDefinitionRequestTypeDef as Definition

PARTITION = "task-definitions"
# Longer than registering can take, so a claim this old was abandoned.
CLAIM_SECONDS = 30
TRIES = 10


def definition_for(
    container: Container, settings: Settings, points: Mapping[Volume, str] = MappingProxyType({})
) -> Definition:
    """Return the task definition for a container. `points` maps volumes to access point ids.

    Any process in a task can use the task's role, so it gets one only if it calls Bedrock.
    """
    size = size_for(container.resources)
    definition: Definition = {
        "family": settings.family_prefix,
        "requiresCompatibilities": ["FARGATE"],
        "networkMode": "awsvpc",
        "cpu": str(size.cpu_units),
        "memory": str(size.memory_mib),
        "executionRoleArn": settings.execution_role,
        "containerDefinitions": [
            {
                "name": CONTAINER,
                "image": container.image or settings.default_image,
                "essential": True,
                "user": "0",  # so that the runner can make the agent another user
                "entryPoint": ["python3", "-I", "-c", BOOTSTRAP],
                "command": ["orchestrate-runner"],  # if empty, the image's CMD may be used
                "stopTimeout": 120,  # the most that ECS allows; the runner exits as soon as it can
                "linuxParameters": {"initProcessEnabled": True},
                "logConfiguration": {
                    "logDriver": "awslogs",
                    "options": {
                        "awslogs-group": settings.log_group,
                        "awslogs-region": settings.cluster.split(":")[3],
                        "awslogs-stream-prefix": "runner",
                    },
                },
            }
        ],
    }
    if needs_model_role(container):
        definition["taskRoleArn"] = settings.model_role
    if points:
        _mount(definition, points, settings.file_system)
    if size.disk_gib:
        definition["ephemeralStorage"] = {"sizeInGiB": size.disk_gib}
    # The digest covers the whole definition, so a new role or bootstrap gives a new family.
    digest = hashlib.sha256(json.dumps(definition, sort_keys=True).encode()).hexdigest()
    definition["family"] += f"-{digest[:24]}"
    return definition


def _mount(definition: Definition, points: Mapping[Volume, str], file_system: str) -> None:
    """Add the volumes to the definition.

    RunTask cannot add a volume, so a run with its own volumes needs its own definitions.
    """
    definition["volumes"] = [
        {
            "name": point,
            "efsVolumeConfiguration": {
                "fileSystemId": file_system,
                "transitEncryption": "ENABLED",
                "authorizationConfig": {"accessPointId": point, "iam": "DISABLED"},
            },
        }
        for point in points.values()
    ]
    definition["containerDefinitions"][0]["mountPoints"] = [
        {"sourceVolume": point, "containerPath": volume.mount, "readOnly": volume.read_only}
        for volume, point in points.items()
    ]


@dataclass(frozen=True)
class _FamilyRecord:
    """A family's stored row: its revision's ARN, or when a caller began to register one."""

    format: int = 1
    arn: str | None = None
    claimed_at: float = 0


class Revisions:
    """Registers each task definition once, and remembers its revision in the table.

    ECS registers one definition a second, and a wide group asks for hundreds at once. So the first
    caller to claim a family's row registers it, and the others wait. All use the stored revision,
    which keeps the parameters of a repeated RunTask the same.
    """

    def __init__(self, table: Table, register: Callable[[Definition], str]) -> None:
        self._table = table
        self._register = register

    def arn_of(self, definition: Definition, *, instead_of: str | None = None) -> str:
        """Return the ARN of the definition's revision, registering one if needed.

        `instead_of` names a revision that ECS has refused to run, which is then replaced.
        """
        key = Key(PARTITION, definition["family"])
        for _ in tries(TRIES):
            row = self._table.get(key)
            record = _FamilyRecord(**json.loads(row.body)) if row else _FamilyRecord()
            if record.arn and record.arn != instead_of:
                return record.arn
            if time.time() - record.claimed_at > CLAIM_SECONDS:
                with suppress(Conflict):
                    return self._claim_and_register(definition, key, row.version if row else 0)
        raise NoCapacity(
            f"The task definition {key.sort} is still being registered. Try again in a moment."
        )

    def _claim_and_register(self, definition: Definition, key: Key, version: int) -> str:
        self._write(key, version + 1, _FamilyRecord(claimed_at=time.time()))
        try:
            arn = self._register(definition)
        except Exception:
            with suppress(Conflict, Unavailable):  # the claim then expires by itself
                self._write(key, version + 2, _FamilyRecord())
            raise
        self._write(key, version + 2, _FamilyRecord(arn=arn))
        return arn

    def _write(self, key: Key, version: int, record: _FamilyRecord) -> None:
        self._table.transact([Put(Row(key, version, json.dumps(asdict(record))))])

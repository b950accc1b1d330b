"""Volumes on EFS. Each has an access point, which shows a task that one folder as the root."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from orchestrate.aws.failures import calling, code_of
from orchestrate.aws.settings import Settings
from orchestrate.errors import Unavailable
from orchestrate.model.definitions import Container
from orchestrate.model.volumes import Persistence, Volume
from orchestrate.ports import CannotLaunch, Conflict, Delete, Key, Lease, Put, Row, Table
from orchestrate.runner.container.account import FIRST_ID
from orchestrate.store import rows

if TYPE_CHECKING:
    from mypy_boto3_ecs import ECSClient
    from mypy_boto3_efs import EFSClient

RUNS = "/runs"
OWNER = FIRST_ID  # of every file: EFS takes each request to be this user's
JANITOR = "janitor"
# An agent may have taken its own rights to a folder away.
JANITOR_SCRIPT = 'cd "$0" && { chmod -R u+rwx -- "${FOLDER:?}"; rm -rf -- "$FOLDER"; }'


class AccessPoints:
    """The table has the id of each, since EFS finds them only by listing all."""

    def __init__(self, client: EFSClient, ecs: ECSClient, table: Table, settings: Settings) -> None:
        self._client = client
        self._ecs = ecs
        self._table = table
        self._settings = settings

    def points_for(self, lease: Lease, container: Container) -> dict[Volume, str]:
        return {at: self._point_of(lease, at) for at in container.volumes if at.lasts}

    def discard_volumes(self, workspace: str, run: str) -> None:
        """Only a client of the file system can remove files, so a task is started for that."""
        folder = _folder_of(workspace, run)
        if not (found := list(rows.scan(self._table, _partition(f"{RUNS}/{folder}"), ""))):
            return
        self._start_janitor(folder)
        for row in found:
            with calling(f"delete the access point {row.body}"):
                try:
                    self._client.delete_access_point(AccessPointId=row.body)
                except ClientError as error:
                    if code_of(error) != "AccessPointNotFound":
                        raise
            with suppress(Conflict):
                self._table.transact([Delete(row.key, row.version)])

    def _point_of(self, lease: Lease, volume: Volume) -> str:
        of_run = volume.persistence is Persistence.RUN
        parent = f"{RUNS}/{_folder_of(lease.workspace, lease.run)}"
        parent = parent if of_run else f"/ws/{lease.workspace}"
        key = Key(_partition(parent), volume.name)
        while not (row := self._table.get(key)):
            point = self._create_point(f"{parent}/{volume.name}")
            with suppress(Conflict):
                self._table.transact([Put(Row(key, 1, point))])
        return row.body

    def _create_point(self, path: str) -> str:
        file_system = self._settings.file_system
        with calling("create an access point for a volume"):
            try:
                return self._client.create_access_point(
                    ClientToken=_digest(file_system + path),
                    FileSystemId=file_system,
                    PosixUser={"Uid": OWNER, "Gid": OWNER},
                    RootDirectory={
                        "Path": path,
                        "CreationInfo": {
                            "OwnerUid": OWNER,
                            "OwnerGid": OWNER,
                            "Permissions": "770",
                        },
                    },
                )["AccessPointId"]
            except ClientError as error:
                response: Mapping[str, Any] = error.response
                if code_of(error) == "AccessPointAlreadyExists":  # another step was first
                    return str(response["AccessPointId"])
                if code_of(error) == "AccessPointLimitExceeded":
                    raise CannotLaunch(
                        "The file system has all the volumes that EFS allows. Those of runs go "
                        "when they are archived: deploy with a lower `-c retention_days`."
                    ) from error
                raise

    def _start_janitor(self, folder: str) -> None:
        settings = self._settings
        variables: Any = [{"name": "FOLDER", "value": folder}]
        with calling("start the task that empties a run's volumes"):
            reply = self._ecs.run_task(
                cluster=settings.cluster,
                taskDefinition=settings.janitor,
                launchType="FARGATE",
                overrides={"containerOverrides": [{"name": JANITOR, "environment": variables}]},
                networkConfiguration={
                    "awsvpcConfiguration": {
                        "subnets": settings.subnets.split(","),
                        "securityGroups": [
                            settings.security_group,
                            settings.volumes_security_group,
                        ],
                        "assignPublicIp": "ENABLED"
                        if settings.public_ip == "ENABLED"
                        else "DISABLED",
                    }
                },
            )
        if not reply.get("tasks"):
            raise Unavailable("Fargate has no room to empty a run's volumes. The next sweep tries.")


def _folder_of(workspace: str, run: str) -> str:
    return f"{run}-{_digest(workspace)[:12]}"  # a path has 100 characters at most


def _partition(parent: str) -> str:
    return f"volumes#{parent}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()

"""Volumes on EFS. Each is a folder with an access point, so a task sees only that folder."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from orchestrate.aws.failures import calling, code_of, ignoring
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
WORKSPACES = "/ws"
OWNER = FIRST_ID  # owns every file: EFS treats each request as coming from this user
CLEANUP_CONTAINER = "janitor"
# The chmod is needed because an agent may have removed its own permissions on a folder.
CLEANUP_SCRIPT = 'cd "$0" && { chmod -R u+rwx -- "${FOLDER:?}"; rm -rf -- "$FOLDER"; }'


class AccessPoints:
    """Creates and deletes the volumes' access points.

    Their ids are kept in the table, because EFS can find one by path only by listing them all.
    """

    def __init__(self, client: EFSClient, ecs: ECSClient, table: Table, settings: Settings) -> None:
        self._client = client
        self._ecs = ecs
        self._table = table
        self._settings = settings

    def points_for(self, lease: Lease, container: Container) -> dict[Volume, str]:
        """Return the access point id of each lasting volume, creating any that is missing."""
        return {at: self._point_of(lease, at) for at in container.volumes if at.lasts}

    def discard_volumes(self, workspace: str, run: str) -> None:
        self._discard(RUNS, _folder_of(workspace, run), [])

    def discard_workspace_volumes(self, workspace: str) -> None:
        """Delete a workspace's volumes, and give its name another folder.

        The files go later, and might not. So a new workspace must not get the same folder.
        """
        old = self._table.get(key := _folder_key(workspace))
        version = old.version + 1 if old else 1
        folder = f"{workspace[:40]}.{_digest(workspace)[:12]}.{version}"
        self._discard(WORKSPACES, old.body if old else workspace, [Put(Row(key, version, folder))])

    def _discard(self, root: str, folder: str, with_last: Sequence[Put]) -> None:
        """Delete a folder's volumes and their access points, and write `with_last` at the end.

        Only a client that mounts the file system can remove files, so this starts a task to do it.
        """
        if not (point_rows := list(rows.scan(self._table, _partition(f"{root}/{folder}"), ""))):
            return
        self._start_janitor(root, folder)
        for row in point_rows:
            with calling(f"delete the access point {row.body}"), ignoring("AccessPointNotFound"):
                self._client.delete_access_point(AccessPointId=row.body)
            also = with_last if row is point_rows[-1] else ()
            if self._table.get(row.key):  # unless another process was first
                self._table.transact([Delete(row.key, row.version), *also])

    def _point_of(self, lease: Lease, volume: Volume) -> str:
        if volume.persistence is Persistence.RUN:
            parent = f"{RUNS}/{_folder_of(lease.workspace, lease.run)}"
        else:
            moved = self._table.get(_folder_key(lease.workspace))
            parent = f"{WORKSPACES}/{moved.body if moved else lease.workspace}"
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
                if code_of(error) == "AccessPointAlreadyExists":  # another step created it
                    return str(response["AccessPointId"])
                if code_of(error) == "AccessPointLimitExceeded":
                    raise CannotLaunch(
                        "The file system has all the volumes that EFS allows. Those of runs go "
                        "when they are archived: deploy with a lower `-c retention_days`."
                    ) from error
                raise

    def _start_janitor(self, root: str, folder: str) -> None:
        settings = self._settings
        variables = [{"name": "FOLDER", "value": folder}]
        override: Any = {"name": CLEANUP_CONTAINER, "command": [root], "environment": variables}
        with calling("start the task that empties volumes"):
            reply = self._ecs.run_task(
                cluster=settings.cluster,
                taskDefinition=settings.janitor,
                launchType="FARGATE",
                overrides={"containerOverrides": [override]},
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
            raise Unavailable("Fargate has no room to empty the volumes. The next sweep tries.")


def _folder_of(workspace: str, run: str) -> str:
    return f"{run}-{_digest(workspace)[:12]}"  # a path has 100 characters at most


def _folder_key(workspace: str) -> Key:
    """Return the key of the row that names a workspace's folder, if that is not its own name."""
    return Key(_partition(WORKSPACES), workspace)


def _partition(parent: str) -> str:
    return f"volumes#{parent}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()

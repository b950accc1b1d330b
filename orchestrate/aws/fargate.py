"""The containers port on Fargate. A container's id is its task's ARN."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from botocore.exceptions import ClientError

from orchestrate.aws.egress import network_refusal
from orchestrate.aws.failures import THROTTLED, calling, code_of, message_of
from orchestrate.aws.overrides import lease_in, name_of, overrides_for
from orchestrate.aws.settings import Settings
from orchestrate.aws.task_definitions import Revisions, definition_for
from orchestrate.aws.volumes import AccessPoints
from orchestrate.model.definitions import Container
from orchestrate.model.network import Allowed
from orchestrate.ports import CannotLaunch, Lease, NoCapacity, QuotaReached, Table

if TYPE_CHECKING:
    from mypy_boto3_ecs import ECSClient
    from mypy_boto3_ecs.type_defs import RegisterTaskDefinitionRequestTypeDef, RunTaskRequestTypeDef

# ECS has two codes for nearly every refusal, so only the wording tells them apart.
_GENERIC = ("ClientException", "InvalidParameterException")
_QUOTA = re.compile(r"reached the limit|vcpu limit", re.IGNORECASE)
_BUSY = re.compile(
    r"capacity is unavailable|rate exceeded|limit exceeded|throttl|too many concurrent",
    re.IGNORECASE,
)
_DEREGISTERED = re.compile(
    r"task ?definition.*(inactive|not found|not exist|delet)|unable to describe task definition",
    re.IGNORECASE,
)
_NO_SUCH_TASK = re.compile(r"not found|not find", re.IGNORECASE)
_ROLE_NOT_READY = re.compile(r"unable to assume|not authorized", re.IGNORECASE)

_CHECK_CONTAINER = "Check the container's image and resources, and the deployment's subnets."
_PERMANENT = {
    "BlockedException": "AWS has blocked this account from Fargate. Contact AWS Support.",
    "ClientException": _CHECK_CONTAINER,
    "ClusterNotFoundException": "The cluster was deleted. Restore it, or deploy again.",
    "InvalidParameterException": _CHECK_CONTAINER,
    "PlatformTaskDefinitionIncompatibilityException": _CHECK_CONTAINER,
    "PlatformUnknownException": "Deploy to a Region that has Fargate.",
    "UnsupportedFeatureException": "Deploy to a Region that has this feature.",
}


class Fargate:
    def __init__(
        self, client: ECSClient, table: Table, settings: Settings, volumes: AccessPoints
    ) -> None:
        self._volumes = volumes
        self._client = client
        self._settings = settings
        self._revisions = Revisions(table, self._register)

    def launch(self, lease: Lease, container: Container) -> str:
        if refusal := network_refusal(container, self._settings):
            raise CannotLaunch(refusal)
        definition = definition_for(
            container, self._settings, self._volumes.points_for(lease, container)
        )
        revision = self._revisions.arn_of(definition)
        with _translate_launch_errors("start a Fargate task"):
            try:
                return self._run(lease, container, revision)
            except ClientError as error:
                if code_of(error) not in _GENERIC or not _DEREGISTERED.search(message_of(error)):
                    raise
            revision = self._revisions.arn_of(definition, instead_of=revision)
            return self._run(lease, container, revision)

    def stop(self, container_id: str) -> bool:
        with calling(f"stop the task {container_id}"):
            try:
                self._client.stop_task(
                    cluster=self._settings.cluster,
                    task=container_id,
                    reason="Orchestrate no longer needs this attempt",
                )
            except ClientError as error:
                if code_of(error) not in _GENERIC or not _NO_SUCH_TASK.search(message_of(error)):
                    raise
                return False
        return True

    def running(self) -> Mapping[str, Lease]:
        cluster = self._settings.cluster
        leases: dict[str, Lease] = {}
        with calling(f"list the tasks of {cluster}"):
            # A page has at most 100 tasks, which is also the limit of one DescribeTasks call.
            for page in self._client.get_paginator("list_tasks").paginate(
                cluster=cluster, startedBy=self._settings.family_prefix
            ):
                if not (arns := page.get("taskArns")):
                    continue
                for task in self._client.describe_tasks(cluster=cluster, tasks=arns)["tasks"]:
                    if task.get("desiredStatus") != "STOPPED" and (lease := lease_in(task)):
                        leases[task["taskArn"]] = lease
        return leases

    def _register(self, definition: RegisterTaskDefinitionRequestTypeDef) -> str:
        with _translate_launch_errors("register a task definition"):
            reply = self._client.register_task_definition(**definition)
        return reply["taskDefinition"]["taskDefinitionArn"]

    def _run(self, lease: Lease, container: Container, revision: str) -> str:
        try:
            reply = self._client.run_task(**self._request(lease, container, revision))
        except ClientError as error:
            # This lease already has a task, launched with an earlier revision or deployment.
            response: Mapping[str, Any] = error.response
            if code_of(error) == "ConflictException" and response.get("resourceIds"):
                return str(response["resourceIds"][0])
            raise
        if tasks := reply.get("tasks"):
            return tasks[0]["taskArn"]
        causes = (
            ": ".join(filter(None, (failure.get("reason"), failure.get("detail"))))
            for failure in reply.get("failures", [])
        )
        raise _no_capacity("start a Fargate task", "; ".join(causes) or "ECS gave no reason")

    def _request(self, lease: Lease, container: Container, revision: str) -> RunTaskRequestTypeDef:
        settings = self._settings
        groups = [settings.security_group]
        if any(volume.lasts for volume in container.volumes):
            groups.append(settings.volumes_security_group)
        request: RunTaskRequestTypeDef = {
            "cluster": settings.cluster,
            "taskDefinition": revision,
            "count": 1,
            "clientToken": hashlib.sha256(name_of(lease).encode()).hexdigest(),
            "startedBy": settings.family_prefix,
            "overrides": overrides_for(lease, container, settings.api_url, settings.proxy),
            "networkConfiguration": {
                "awsvpcConfiguration": {
                    "subnets": settings.subnets.split(","),
                    "securityGroups": groups,
                    "assignPublicIp": "ENABLED" if settings.public_ip == "ENABLED" else "DISABLED",
                }
            },
        }
        if isinstance(container.network_policy, Allowed):
            request["networkConfiguration"]["awsvpcConfiguration"] = {
                "subnets": settings.isolated_subnets.split(","),
                "securityGroups": [settings.isolated_security_group],
                "assignPublicIp": "DISABLED",
            }
        if container.spot:
            request["capacityProviderStrategy"] = [
                {"capacityProvider": "FARGATE_SPOT", "weight": 1}
            ]
        else:
            request["launchType"] = "FARGATE"
        return request


@contextmanager
def _translate_launch_errors(purpose: str) -> Iterator[None]:
    """Raise `NoCapacity` for a temporary ECS refusal, and `CannotLaunch` for a permanent one.

    Any other AWS error becomes `Unavailable`.
    """
    with calling(purpose):
        try:
            yield
        except ClientError as error:
            code, message = code_of(error), message_of(error).rstrip(".")
            if code in THROTTLED or _QUOTA.search(message) or _BUSY.search(message):
                raise _no_capacity(purpose, message or code) from error
            # ECS refuses a new role until IAM has propagated it, so that error is temporary.
            if code in _PERMANENT and not _ROLE_NOT_READY.search(message):
                raise CannotLaunch(f"Cannot {purpose}: {message}. {_PERMANENT[code]}") from error
            raise


def _no_capacity(purpose: str, cause: str) -> NoCapacity:
    message = f"Cannot {purpose} now: {cause.rstrip('.')}."
    if _QUOTA.search(cause):
        return QuotaReached(
            f"{message} Wait for other tasks to end, or raise the Fargate vCPU quota in Service "
            "Quotas."
        )
    return NoCapacity(f"{message} Try again in a moment.")

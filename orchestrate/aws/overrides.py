"""Puts a lease and the runner's settings in an ECS task's overrides, and reads the lease back."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from orchestrate.aws.sizes import size_for
from orchestrate.model.choices import Reuse
from orchestrate.model.definitions import Container
from orchestrate.model.endpoints import needs_model_role
from orchestrate.model.network import Allowed
from orchestrate.ports import Lease

if TYPE_CHECKING:
    from mypy_boto3_ecs.type_defs import TaskOverrideTypeDef

CONTAINER = "agent"
_LEASE_VARIABLE = "ORCHESTRATE_LEASE"
_LEASE = re.compile(r"([^/]+)/([^/]+)/([^/]+)/([0-9]{1,9})")


def name_of(lease: Lease) -> str:
    return f"{lease.workspace}/{lease.run}/{lease.step}/{lease.epoch}"


def overrides_for(
    lease: Lease, container: Container, api_url: str, proxy: str = ""
) -> TaskOverrideTypeDef:
    """Return the RunTask overrides that give the runner its environment variables.

    ECS limits overrides to 8,192 characters, so the user's variables go in the assignment instead.
    """
    policy = container.network_policy
    variables = {
        "ORCHESTRATE_API": api_url,
        _LEASE_VARIABLE: name_of(lease),
        "ORCHESTRATE_LEASE_TOKEN": lease.token,
        "ORCHESTRATE_NETWORK": "list" if isinstance(policy, Allowed) else policy.value,
    }
    if isinstance(policy, Allowed):
        variables["ORCHESTRATE_PROXY"] = proxy
    if needs_model_role(container):
        variables["ORCHESTRATE_MODEL_ROLE"] = "1"
    variables["ORCHESTRATE_MEMORY"] = str(size_for(container.resources).memory_mib)
    if scratch := {at.mount: at.read_only for at in container.volumes if not at.lasts}:
        variables["ORCHESTRATE_SCRATCH"] = json.dumps(scratch)
    if container.reuse is Reuse.RUN:
        variables["ORCHESTRATE_REUSE"] = container.reuse.value
    return {
        "containerOverrides": [
            {
                "name": CONTAINER,
                "environment": [{"name": name, "value": text} for name, text in variables.items()],
            }
        ]
    }


def lease_in(task: Mapping[str, Any]) -> Lease | None:
    """Return an ECS task's lease, without its token, or None if Orchestrate did not launch it."""
    for container in task.get("overrides", {}).get("containerOverrides", []):
        for variable in container.get("environment", []):
            if variable.get("name") == _LEASE_VARIABLE and (
                match := _LEASE.fullmatch(variable.get("value", ""))
            ):
                return Lease(match[1], match[2], match[3], int(match[4]))
    return None

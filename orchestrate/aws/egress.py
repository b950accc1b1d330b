"""Decides whether a deployment can enforce a container's network policy."""

import re

from orchestrate.aws.settings import Settings
from orchestrate.model.choices import ContainerKind
from orchestrate.model.definitions import Container
from orchestrate.model.network import Allowed, NetworkPolicy
from orchestrate.wire.allowlist import AllowList


def network_refusal(container: Container, settings: Settings) -> str | None:
    """Return why this deployment cannot enforce the container's network policy, or None."""
    name, policy = f"The container {container.id!r}", container.network_policy
    if container.kind is ContainerKind.BROWSER and policy is NetworkPolicy.NONE:
        return (
            f"{name} is a browser, whose DevTools need the loopback that network_policy: none "
            "takes away on Fargate. Give it an allow-list, or declare network_policy: open."
        )
    if not isinstance(policy, Allowed):
        return None
    if not settings.proxy:
        return (
            f"{name} has an allow-list, which this deployment cannot enforce. Deploy with "
            "`cdk deploy -c network=strict`, or declare network_policy: none or open."
        )
    if any(volume.lasts for volume in container.volumes):
        return (
            f"{name} has an allow-list, so it runs where the file system of volumes cannot be "
            "reached. Give its volumes persistence: task, and pass files on as artifacts."
        )
    for text, entry in zip(policy.allow, AllowList(policy.allow).entries, strict=True):
        if any(block.prefixlen and block.is_private for block in entry.blocks):
            return (
                f"{name} allows {text}, and the deployment's proxy has no route to private "
                "addresses. Remove it, or run the task on a worker in that network."
            )
    region = settings.cluster.split(":")[3]
    image = container.image or settings.default_image
    if not re.match(rf"\d+\.dkr\.ecr\.{region}\.amazonaws\.com/", image):
        return (
            f"{name} has an allow-list, so it runs where {image} cannot be pulled. Push the image "
            f"to a private ECR repository in {region}, and name that as the container's image."
        )
    return None

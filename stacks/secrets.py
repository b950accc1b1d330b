"""The deployment's path in Parameter Store, and its rights. The parameters outlive the stack."""

from aws_cdk import Stack
from constructs import Construct

from orchestrate.engine.core.sensitive_input import KEY_PREFIX

from .rights import rights


class SecretsPath:
    def __init__(self, scope: Construct, name: str) -> None:
        self.path = f"/orchestrate/{name}"
        parameters = Stack.of(scope).format_arn(service="ssm", resource=f"parameter{self.path}/*")
        # The account's default key for Parameter Store needs no grant.
        self.read = rights(["ssm:GetParameters"], [parameters])
        self.write = rights(["ssm:PutParameter", "ssm:DeleteParameters"], [parameters])
        # Deleting a secret takes reading it, to find its extra parameters.
        self.delete = rights(["ssm:GetParameters", "ssm:DeleteParameters"], [parameters])
        keys = f"{parameters}/{KEY_PREFIX}*"  # each workspace's key for sensitive input
        self.read_keys = rights(["ssm:GetParameters"], [keys])
        self.write_keys = rights(["ssm:PutParameter", "ssm:DeleteParameters"], [keys])

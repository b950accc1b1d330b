"""The deployment's own path in Parameter Store. Its parameters outlive the stack, as rows do."""

from aws_cdk import Stack
from constructs import Construct

from orchestrate.engine.core.sensitive_input import KEY_PREFIX

from .rights import rights


class SecretsPath:
    def __init__(self, scope: Construct, name: str) -> None:
        self.path = f"/orchestrate/{name}"
        under = Stack.of(scope).format_arn(service="ssm", resource=f"parameter{self.path}/*")
        # The account's default key for Parameter Store needs no grant.
        self.read = rights(["ssm:GetParameters"], [under])
        self.write = rights(["ssm:PutParameter", "ssm:DeleteParameters"], [under])
        keys = f"{under}/{KEY_PREFIX}*"  # of sensitive input, one for each workspace
        self.read_keys = rights(["ssm:GetParameters"], [keys])
        self.write_keys = rights(["ssm:PutParameter", "ssm:DeleteParameters"], [keys])

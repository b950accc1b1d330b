"""IAM statements that list each action. The CDK's grants allow more, some by wildcard."""

from collections.abc import Mapping, Sequence
from typing import Any

from aws_cdk import aws_iam as iam

Rights = list[iam.PolicyStatement]


def rights(
    actions: Sequence[str], resources: Sequence[str], when: Mapping[str, Any] | None = None
) -> Rights:
    """Return a statement that allows `actions` on `resources`, under the conditions `when`."""
    statement = iam.PolicyStatement(
        actions=list(actions), resources=list(resources), conditions=when
    )
    return [statement]

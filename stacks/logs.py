"""Log groups that expire and are deleted with the stack. Agents' logs go to the bucket."""

from aws_cdk import RemovalPolicy
from aws_cdk import aws_logs as logs
from constructs import Construct

from .rights import Rights, rights


class Logs(logs.LogGroup):
    def __init__(self, scope: Construct) -> None:
        super().__init__(
            scope,
            "Logs",
            retention=logs.RetentionDays.ONE_MONTH,
            removal_policy=RemovalPolicy.DESTROY,
        )
        self.write: Rights = rights(
            ["logs:CreateLogStream", "logs:PutLogEvents"], [self.log_group_arn]
        )

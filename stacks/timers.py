"""The EventBridge Scheduler group for the deployment's timers, and the role that they use."""

from aws_cdk import ArnFormat, Names, Stack
from aws_cdk import aws_iam as iam
from aws_cdk import aws_lambda as lambda_
from aws_cdk import aws_scheduler as scheduler
from constructs import Construct

from .rights import rights

_SERVICE = "scheduler.amazonaws.com"


class Timers(Construct):
    """The schedule group, its role, and the rights to create and delete timers.

    The function that a timer invokes sets the next timer, so it must know its own ARN. A reference
    would form a cycle, so the function's name is fixed and the ARN is built from the name.
    """

    def __init__(self, scope: Construct, id: str) -> None:
        super().__init__(scope, id)
        stack = Stack.of(self)
        self.name = name = Names.unique_resource_name(self, max_length=64, separator="-")
        self.function_arn = stack.format_arn(
            service="lambda",
            resource="function",
            resource_name=name,
            arn_format=ArnFormat.COLON_RESOURCE_NAME,
        )
        group = scheduler.CfnScheduleGroup(self, "Group", name=name)
        from_this_group = {"aws:SourceAccount": stack.account, "aws:SourceArn": group.attr_arn}
        self.role = iam.Role(
            self,
            "Role",
            assumed_by=iam.ServicePrincipal(_SERVICE, conditions={"StringEquals": from_this_group}),
        )
        timers = stack.format_arn(
            service="scheduler", resource="schedule", resource_name=f"{name}/*"
        )
        self.arm = rights(["scheduler:CreateSchedule"], [timers]) + rights(
            ["iam:PassRole"],
            [self.role.role_arn],
            {"StringEquals": {"iam:PassedToService": _SERVICE}},
        )
        self.disarm = rights(["scheduler:DeleteSchedule"], [timers])

    def allow_invoking(self, function: lambda_.IFunction) -> None:
        for statement in rights(["lambda:InvokeFunction"], [function.function_arn]):
            self.role.add_to_policy(statement)

"""The Fargate cluster. Task definitions are registered as workflows need them."""

from aws_cdk import Stack
from aws_cdk import aws_ecs as ecs
from aws_cdk import aws_iam as iam
from constructs import Construct

from .logs import Logs
from .rights import Rights, rights

PULL = ("ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer")
INVOKE = ("bedrock:InvokeModel", "bedrock:InvokeModelWithResponseStream")
ECS_TASKS = "ecs-tasks.amazonaws.com"


class Cluster(Construct):
    """The cluster, its tasks' roles, and the rights to launch, stop and inspect tasks."""

    def __init__(self, scope: Construct, id: str, family_prefix: str) -> None:
        super().__init__(scope, id)
        stack = Stack.of(self)
        cluster = ecs.CfnCluster(self, "Resource", capacity_providers=["FARGATE", "FARGATE_SPOT"])
        self.arn = cluster.attr_arn
        self.log_group = Logs(self)

        # ECS uses this role to pull images and write logs. A task's processes cannot use it.
        self.execution_role = iam.Role(self, "Role", assumed_by=iam.ServicePrincipal(ECS_TASKS))
        repositories = stack.format_arn(
            service="ecr", region="*", account="*", resource="repository/*"
        )
        for statement in (
            *rights(["ecr:GetAuthorizationToken"], ["*"]),
            *rights(PULL, [repositories]),
            *self.log_group.write,
        ):
            self.execution_role.add_to_policy(statement)

        # Any process in a task can use the task's role, so only tasks that call Bedrock get one.
        self.model_role = iam.Role(self, "ModelRole", assumed_by=iam.ServicePrincipal(ECS_TASKS))
        # An inference profile may forward a request to a model in any of its Regions.
        models = [
            stack.format_arn(service="bedrock", region="*", account=account, resource=f"{kind}/*")
            for kind, account in (
                ("foundation-model", ""),
                ("inference-profile", stack.account),
                ("application-inference-profile", stack.account),
            )
        ]
        for statement in rights(INVOKE, models):
            self.model_role.add_to_policy(statement)

        families = stack.format_arn(service="ecs", resource=f"task-definition/{family_prefix}*")
        tasks = stack.format_arn(service="ecs", resource=f"task/{cluster.ref}/*")
        in_this_cluster = {"ArnEquals": {"ecs:cluster": self.arn}}
        self.launch = [
            *rights(["ecs:RegisterTaskDefinition"], [families]),
            *rights(["ecs:RunTask"], [families], when=in_this_cluster),
            *rights(
                ["iam:PassRole"],
                [self.execution_role.role_arn, self.model_role.role_arn],
                when={"StringEquals": {"iam:PassedToService": ECS_TASKS}},
            ),
        ]
        self.stop = rights(["ecs:StopTask"], [tasks])
        self.inspect = [
            *rights(["ecs:ListTasks"], ["*"], when=in_this_cluster),
            *rights(["ecs:DescribeTasks"], [tasks]),
        ]

    def run_definition(self, definition: str) -> Rights:
        """Return the rights to run one task definition, with the execution role only."""
        return [
            *rights(["ecs:RunTask"], [definition], when={"ArnEquals": {"ecs:cluster": self.arn}}),
            *rights(
                ["iam:PassRole"],
                [self.execution_role.role_arn],
                when={"StringEquals": {"iam:PassedToService": ECS_TASKS}},
            ),
        ]

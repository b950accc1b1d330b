"""Builds the engine's services from the stack's AWS resources, once per Lambda worker."""

from functools import cached_property

from orchestrate.aws.blobs import S3Blobs
from orchestrate.aws.bus import EventBus
from orchestrate.aws.clients import client
from orchestrate.aws.egress import network_refusal
from orchestrate.aws.executions import StepFunctions
from orchestrate.aws.fargate import Fargate
from orchestrate.aws.secrets import ParameterStore
from orchestrate.aws.settings import Settings
from orchestrate.aws.table import DynamoTable
from orchestrate.aws.timers import SchedulerTimers
from orchestrate.aws.volumes import AccessPoints
from orchestrate.engine.core.services import Services, utc_now
from orchestrate.rules.webhooks.addresses import allowed_by


class Deployment:
    """The AWS adapters, each created on first use and reused by later invocations."""

    @cached_property
    def settings(self) -> Settings:
        return Settings.from_environment()

    @cached_property
    def blobs(self) -> S3Blobs:
        return S3Blobs(client("s3"), self.settings.bucket)

    @cached_property
    def bus(self) -> EventBus:
        return EventBus(client("events"), self.settings.bus)

    @cached_property
    def services(self) -> Services:
        settings = self.settings
        table = DynamoTable(client("dynamodb"), settings.table)
        executions = StepFunctions(
            client("stepfunctions"),
            {
                "chain": settings.chain_machine,
                "group": settings.group_machine,
                "task": settings.task_machine,
            },
        )
        ecs = client("ecs")
        volumes = AccessPoints(client("efs"), ecs, table, settings)
        return Services(
            table,
            self.blobs,
            executions,
            Fargate(ecs, table, settings, volumes),
            volumes=volumes,
            secrets=ParameterStore(client("ssm"), settings.secrets_path),
            role_region=settings.cluster.split(":")[3],
            launch_rate=int(settings.launch_rate),
            refusal=lambda container: network_refusal(container, settings),
            allowed_private=lambda: allowed_by(settings.allow_private_webhooks),
            repository_image=settings.repository_image,
            timers=SchedulerTimers(
                client("scheduler"),
                settings.timer_group,
                settings.timer_function,
                settings.timer_role,
                utc_now,
            ),
        )


deployment = Deployment()

"""The whole of Orchestrate as one construct, and what each function may do."""

import re

from aws_cdk import CfnOutput, Duration, Names
from aws_cdk import aws_ec2 as ec2
from constructs import Construct

from orchestrate.aws.settings import LAUNCH_RATE, Settings
from orchestrate.engine.maintenance.retention import DEFAULT_DAYS, retention_from
from orchestrate.errors import Refused
from orchestrate.model.checkouts import REPOSITORY_IMAGE
from orchestrate.rules.webhooks.addresses import allowed_by

from .bundle import Platform
from .cluster import Cluster
from .event_log import EventLog
from .gateway import Gateway
from .handlers import Handler, Program
from .machines import Machines
from .monitoring import Monitoring
from .network import Network
from .secrets import SecretsPath
from .storage import Storage
from .strict_network import StrictNetwork
from .sweep import Sweep
from .timers import Timers
from .volumes import Volumes
from .webhooks import Webhooks

DEFAULT_IMAGE = "public.ecr.aws/docker/library/python:3.13-slim"


class Orchestrate(Construct):
    """A complete deployment: the API, storage, state machines, functions and cluster."""

    def __init__(
        self,
        scope: Construct,
        id: str,
        *,
        vpc: ec2.IVpc | None = None,
        subnets: ec2.SubnetSelection | None = None,
        network: str = "public",
        python: str = "3.13",
        architecture: str = "x86_64",
        default_image: str = DEFAULT_IMAGE,
        retention_days: int | str = DEFAULT_DAYS,
        allow_private_webhooks: str = "false",
        alarm_email: str | None = None,
        launch_rate: int | str = LAUNCH_RATE,
    ) -> None:
        """Agents run in `subnets` of `vpc`. `python` and `architecture` apply to the functions."""
        super().__init__(scope, id)
        platform = Platform(python, architecture)
        allowed_by(allow_private_webhooks)  # refuse a bad value now, not at the first delivery
        if not re.fullmatch("[1-9][0-9]{0,3}", str(launch_rate)):
            raise Refused(f"`launch_rate` cannot be {launch_rate!r}. Write 1 to 9999, a second.")
        prefix = Names.unique_resource_name(self, max_length=64, separator="-")
        storage = Storage(self, "Storage")
        placement = Network(self, "Network", vpc, subnets)
        cluster = Cluster(self, "Cluster", family_prefix=prefix)
        volumes = Volumes(self, "Volumes", placement, cluster, default_image)
        machines = Machines(self, "Machines", prefix)
        gateway = Gateway(self, "Gateway", name=prefix)
        events = EventLog(self, "EventLog", bus_name=prefix)
        secrets = SecretsPath(self, prefix)
        timers = Timers(self, "Timers")
        strict = None
        if network == "strict":
            strict = StrictNetwork(self, "Strict", gateway.url, cluster.execution_role)
        elif network != "public":
            raise Refused(f"`network` cannot be {network!r}. Write public or strict.")
        settings = Settings(
            table=storage.table.table_name,
            bucket=storage.bucket.bucket_name,
            bus=events.bus.event_bus_name,
            secrets_path=secrets.path,
            api_url=gateway.url,
            chain_machine=machines.arns["chain"],
            group_machine=machines.arns["group"],
            task_machine=machines.arns["task"],
            timer_group=timers.name,
            timer_function=timers.function_arn,
            timer_role=timers.role.role_arn,
            cluster=cluster.arn,
            family_prefix=prefix,
            subnets=",".join(placement.subnet_ids),
            security_group=placement.security_group.security_group_id,
            public_ip="ENABLED" if placement.is_public else "DISABLED",
            proxy=strict.proxy if strict else "",
            isolated_subnets=",".join(strict.subnet_ids) if strict else "",
            isolated_security_group=strict.security_group.security_group_id if strict else "",
            execution_role=cluster.execution_role.role_arn,
            model_role=cluster.model_role.role_arn,
            log_group=cluster.log_group.log_group_name,
            default_image=default_image,
            repository_image=REPOSITORY_IMAGE if default_image == DEFAULT_IMAGE else default_image,
            file_system=volumes.file_system_id,
            volumes_security_group=volumes.clients.security_group_id,
            janitor=volumes.janitor,
            allow_private_webhooks=allow_private_webhooks,
            retention_days=str(retention_from(str(retention_days)).days),
            launch_rate=str(launch_rate),
        )
        program = Program.bundled(self, platform, settings)

        api = Handler(self, "Api", program, "api", Duration.seconds(29))
        api.allow(storage.rows, storage.read_blobs, storage.write_blobs)
        api.allow(machines.start("chain", "task"), machines.wake, cluster.stop)
        api.allow(secrets.read, secrets.write, volumes.discard)
        api.allow(timers.arm, timers.disarm)
        gateway.route_to(api.function)

        coordinator = Handler(self, "Coordinator", program, "coordinator", Duration.minutes(5))
        coordinator.allow(storage.rows, storage.read_blobs, storage.write_blobs)
        coordinator.allow(machines.start("chain", "task"), machines.wake)
        coordinator.allow(cluster.launch, cluster.stop, volumes.create, secrets.read_keys)
        machines.define(coordinator.function)

        # The sweeper and the courier run every minute, so memory and traces cost even when idle.
        sweeper = Handler(
            self, "Sweeper", program, "sweeper", Duration.minutes(5), megabytes=512, traced=False
        )
        sweeper.allow(storage.rows, storage.read_blobs, cluster.inspect, cluster.stop)
        sweeper.allow(machines.start("chain", "task"), machines.wake)
        sweeper.allow(storage.write_blobs, timers.arm, timers.disarm)
        sweeper.allow(volumes.discard, secrets.delete, secrets.write_keys)
        Sweep(self, "Sweep", sweeper.function, cluster.arn, list(machines.arns.values()))

        schedule = Handler(self, "Schedule", program, "schedule", Duration.minutes(1), timers.name)
        schedule.allow(storage.rows, storage.read_blobs, storage.write_blobs)
        schedule.allow(machines.start("chain", "task"), machines.wake, cluster.stop, timers.arm)
        schedule.allow(secrets.read_keys, secrets.write_keys)
        timers.allow_invoking(schedule.function)

        publisher = Handler(self, "Publisher", program, "event_log", Duration.minutes(1))
        publisher.allow(storage.rows, storage.read_blobs, events.publish)
        events.connect_stream(publisher.function, storage.table)

        webhooks = Webhooks(self, "Webhooks")
        triggers = Handler(self, "Triggers", program, "triggers", Duration.minutes(1))
        triggers.allow(storage.rows, storage.read_blobs, storage.write_blobs)
        triggers.allow(machines.start("chain"), secrets.read_keys, secrets.write_keys)
        webhooks.route_outside_events(events.bus, triggers.function)
        courier = Handler(self, "Courier", program, "courier", Duration.minutes(1), traced=False)
        courier.allow(storage.rows, storage.read_blobs, secrets.read)
        webhooks.route_due_deliveries(storage.table, courier.function)

        # The login function has no trigger. Whoever IAM allows to invoke it gets an admin key.
        login = Handler(self, "Login", program, "login", Duration.seconds(29))
        login.allow(storage.rows)
        # A key for the name of a deleted workspace is issued only once that one is erased.
        login.allow(storage.read_blobs, secrets.delete, volumes.discard)

        monitored = (api, coordinator, sweeper, schedule, publisher, triggers, courier)
        monitoring = Monitoring(
            self,
            "Monitoring",
            prefix,
            dead_letters=events.dead_letters,
            functions={handler.node.id: handler.function for handler in monitored},
            email=alarm_email,
        )

        CfnOutput(self, "AlarmTopic", value=monitoring.topic.topic_arn)
        CfnOutput(self, "ApiUrl", value=gateway.url)
        CfnOutput(self, "LoginFunction", value=login.function.function_name)

        self.url = gateway.url
        self.bus = events.bus
        self.alarm_topic = monitoring.topic
        self.table = storage.table
        self.bucket = storage.bucket
        self.security_group = placement.security_group

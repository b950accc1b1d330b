"""The EFS file system for volumes. It is billed by storage and traffic, and outlives the stack."""

from aws_cdk import RemovalPolicy, Stack
from aws_cdk import aws_ec2 as ec2
from aws_cdk import aws_ecs as ecs
from aws_cdk import aws_efs as efs
from constructs import Construct

from orchestrate.aws.volumes import CLEANUP_CONTAINER, CLEANUP_SCRIPT, OWNER, RUNS, WORKSPACES

from .cluster import Cluster
from .network import Network
from .rights import rights

NFS = ec2.Port.tcp(2049)
# A task may have no IAM role, so its access point's id admits it. No task can mount the root.
POLICY = {
    "Version": "2012-10-17",
    "Statement": [
        {
            "Effect": "Allow",
            "Principal": {"AWS": "*"},
            "Action": ["elasticfilesystem:ClientMount", "elasticfilesystem:ClientWrite"],
            "Condition": {
                "Bool": {
                    "aws:SecureTransport": "true",
                    "elasticfilesystem:AccessedViaMountTarget": "true",
                },
                "StringLike": {"elasticfilesystem:AccessPointArn": "arn:*:access-point/*"},
            },
        }
    ],
}


class Volumes(Construct):
    def __init__(
        self, scope: Construct, id: str, network: Network, cluster: Cluster, image: str
    ) -> None:
        super().__init__(scope, id)
        file_system = efs.CfnFileSystem(
            self, "FileSystem", encrypted=True, throughput_mode="elastic", file_system_policy=POLICY
        )
        file_system.apply_removal_policy(RemovalPolicy.RETAIN)
        self.file_system_id = file_system.ref
        self.clients = self._security_group("Clients", network, "Orchestrate tasks with volumes")
        targets = self._security_group("Targets", network, "Orchestrate volumes")
        targets.add_ingress_rule(ec2.Peer.security_group_id(self.clients.security_group_id), NFS)
        for number, subnet in enumerate(network.one_subnet_per_zone):
            efs.CfnMountTarget(
                self,
                f"Target{number}",
                file_system_id=file_system.ref,
                subnet_id=subnet,
                security_groups=[targets.security_group_id],
            )
        self.janitor = self._janitor(cluster, image).ref

        points = Stack.of(self).format_arn(service="elasticfilesystem", resource="access-point/*")
        self.create = rights(["elasticfilesystem:CreateAccessPoint"], [file_system.attr_arn])
        self.discard = [
            *rights(["elasticfilesystem:DeleteAccessPoint"], [points]),
            *cluster.run_definition(self.janitor),
        ]

    def _security_group(self, id: str, network: Network, description: str) -> ec2.SecurityGroup:
        return ec2.SecurityGroup(
            self, id, vpc=network.vpc, description=description, allow_all_outbound=False
        )

    def _root_volume(self, id: str, path: str) -> ecs.CfnTaskDefinition.VolumeProperty:
        """Return a task's volume for one of the file system's top folders."""
        owner, Point, Task = str(OWNER), efs.CfnAccessPoint, ecs.CfnTaskDefinition
        point = Point(
            self,
            id,
            file_system_id=self.file_system_id,
            posix_user=Point.PosixUserProperty(uid=owner, gid=owner),
            root_directory=Point.RootDirectoryProperty(
                path=path,
                creation_info=Point.CreationInfoProperty(
                    owner_uid=owner, owner_gid=owner, permissions="770"
                ),
            ),
        )
        volume = Task.EFSVolumeConfigurationProperty(
            filesystem_id=self.file_system_id,
            transit_encryption="ENABLED",
            authorization_config=Task.AuthorizationConfigProperty(access_point_id=point.ref),
        )
        return Task.VolumeProperty(name=id.lower(), efs_volume_configuration=volume)

    def _janitor(self, cluster: Cluster, image: str) -> ecs.CfnTaskDefinition:
        """Define the task that deletes the volumes of an archived run or a deleted workspace."""
        Task, roots = ecs.CfnTaskDefinition, {"Runs": RUNS, "Workspaces": WORKSPACES}
        logging = {
            "awslogs-group": cluster.log_group.log_group_name,
            "awslogs-region": Stack.of(self).region,
            "awslogs-stream-prefix": CLEANUP_CONTAINER,
        }
        container = Task.ContainerDefinitionProperty(
            name=CLEANUP_CONTAINER,
            image=image,
            entry_point=["/bin/sh", "-c", CLEANUP_SCRIPT],
            command=[RUNS],
            mount_points=[
                Task.MountPointProperty(source_volume=id.lower(), container_path=path)
                for id, path in roots.items()
            ],
            log_configuration=Task.LogConfigurationProperty(log_driver="awslogs", options=logging),
        )
        return Task(
            self,
            "Janitor",
            requires_compatibilities=["FARGATE"],
            network_mode="awsvpc",
            cpu="256",
            memory="512",
            execution_role_arn=cluster.execution_role.role_arn,
            container_definitions=[container],
            volumes=[self._root_volume(id, path) for id, path in roots.items()],
        )

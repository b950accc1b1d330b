"""The VPC, subnets and security group that agents run in. No inbound connection is allowed."""

from aws_cdk import aws_ec2 as ec2
from constructs import Construct

from orchestrate.errors import Refused


class Network(Construct):
    def __init__(
        self, scope: Construct, id: str, vpc: ec2.IVpc | None, subnets: ec2.SubnetSelection | None
    ) -> None:
        super().__init__(scope, id)
        if subnets and not vpc:
            raise Refused("`subnets` selects from a VPC of your own. Pass that as `vpc` too.")
        vpc = vpc or self._public_vpc()
        subnets = subnets or ec2.SubnetSelection()
        selected = vpc.select_subnets(
            availability_zones=subnets.availability_zones,
            one_per_az=subnets.one_per_az,
            subnet_filters=subnets.subnet_filters,
            subnet_group_name=subnets.subnet_group_name,
            subnets=subnets.subnets,
            subnet_type=subnets.subnet_type,
        )
        self.subnet_ids = selected.subnet_ids[:16]  # the most that RunTask takes
        self.one_subnet_per_zone = [
            *{subnet.availability_zone: subnet.subnet_id for subnet in selected.subnets}.values()
        ]
        self.vpc = vpc
        self.is_public = selected.has_public
        self.security_group = ec2.SecurityGroup(
            self, "Agents", vpc=vpc, description="Orchestrate agents: no ingress"
        )

    def _public_vpc(self) -> ec2.Vpc:
        """Create a VPC with public subnets only.

        A NAT gateway costs money while idle, and a task's public address does not.
        """
        public = ec2.SubnetConfiguration(
            name="Public", subnet_type=ec2.SubnetType.PUBLIC, map_public_ip_on_launch=False
        )
        return ec2.Vpc(
            self,
            "Vpc",
            max_azs=2,
            nat_gateways=0,
            subnet_configuration=[public],
            # Nothing uses the default group, and restricting it takes a custom resource.
            restrict_default_security_group=False,
        )

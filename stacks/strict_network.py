"""The network for containers with an allow-list: a VPC whose only exit is a proxy in another.

There are two VPCs because a DNS firewall covers a whole VPC. The proxy must resolve any name, but a
task that could do so could leak data in its DNS queries. There is one availability zone because
each endpoint is billed per zone.
"""

from aws_cdk import Duration, Stack
from aws_cdk import aws_ec2 as ec2
from aws_cdk import aws_ecs as ecs
from aws_cdk import aws_iam as iam
from aws_cdk import aws_route53resolver as resolver
from aws_cdk import aws_servicediscovery as discovery
from constructs import Construct

from orchestrate.runner.network.egress import PROXY_PORT
from orchestrate.runner.zipapp import proxy_service_command
from orchestrate.wire.protocol import ROUTES

from .logs import Logs

PROXY_IMAGE = "public.ecr.aws/docker/library/python:3.13-slim"
PROXY_BLOCK = "10.200.0.0/24"
TASKS_BLOCK = "10.201.0.0/18"
ZONE = "orchestrate.internal"
PROXY_NAME = "proxy"
# Fargate pulls images and ships logs over the task's own interface, and cannot use a proxy.
ENDPOINTS = {
    "Ecr": ec2.InterfaceVpcEndpointAwsService.ECR,
    "EcrDocker": ec2.InterfaceVpcEndpointAwsService.ECR_DOCKER,
    "Logs": ec2.InterfaceVpcEndpointAwsService.CLOUDWATCH_LOGS,
}


class StrictNetwork(Construct):
    def __init__(self, scope: Construct, id: str, api_url: str, execution_role: iam.IRole) -> None:
        super().__init__(scope, id)
        self._tasks_vpc = self._vpc("Tasks", TASKS_BLOCK, ec2.SubnetType.PRIVATE_ISOLATED)
        self._proxy_vpc = self._vpc("Outside", PROXY_BLOCK, ec2.SubnetType.PUBLIC)
        self.subnet_ids = [subnet.subnet_id for subnet in self._tasks_vpc.isolated_subnets]
        self.proxy = f"{PROXY_NAME}.{ZONE}:{PROXY_PORT}"
        self.security_group = ec2.SecurityGroup(
            self,
            "Agents",
            vpc=self._tasks_vpc,
            description="Orchestrate agents with an allow-list: no ingress",
            allow_all_outbound=False,
        )
        self.security_group.add_egress_rule(ec2.Peer.ipv4(PROXY_BLOCK), ec2.Port.tcp(PROXY_PORT))
        # S3's addresses are not known here. The routes lead to the endpoints and nowhere else.
        self.security_group.add_egress_rule(ec2.Peer.any_ipv4(), ec2.Port.HTTPS)
        self._peer_vpcs()
        self._add_endpoints(execution_role)
        self._add_dns_firewall()
        self._run_proxy(api_url)

    def _vpc(self, id: str, block: str, kind: ec2.SubnetType) -> ec2.Vpc:
        return ec2.Vpc(
            self,
            id,
            ip_addresses=ec2.IpAddresses.cidr(block),
            max_azs=1,
            nat_gateways=0,
            create_internet_gateway=kind is ec2.SubnetType.PUBLIC,
            subnet_configuration=[ec2.SubnetConfiguration(name=id, subnet_type=kind)],
            restrict_default_security_group=False,
        )

    def _peer_vpcs(self) -> None:
        """Connect the two VPCs.

        Peering forwards nothing further, so it gives no internet access.
        """
        peering = ec2.CfnVPCPeeringConnection(
            self, "Peering", vpc_id=self._tasks_vpc.vpc_id, peer_vpc_id=self._proxy_vpc.vpc_id
        )
        for id, [subnet], block in (
            ("ToProxy", self._tasks_vpc.isolated_subnets, PROXY_BLOCK),
            ("ToTasks", self._proxy_vpc.public_subnets, TASKS_BLOCK),
        ):
            ec2.CfnRoute(
                self,
                id,
                route_table_id=subnet.route_table.route_table_id,
                destination_cidr_block=block,
                vpc_peering_connection_id=peering.ref,
            )

    def _add_endpoints(self, execution_role: iam.IRole) -> None:
        """Add the VPC endpoints through which Fargate pulls images and ships logs.

        Their policies stop an agent that brings its own credentials from writing to another
        account.
        """
        group = ec2.SecurityGroup(self, "Endpoints", vpc=self._tasks_vpc, allow_all_outbound=False)
        group.add_ingress_rule(ec2.Peer.ipv4(TASKS_BLOCK), ec2.Port.HTTPS)
        for id, service in ENDPOINTS.items():
            endpoint = self._tasks_vpc.add_interface_endpoint(
                id, service=service, security_groups=[group], open=False
            )
            endpoint.add_to_policy(
                iam.PolicyStatement(
                    principals=[iam.AnyPrincipal()],
                    actions=["ecr:*", "logs:*"],
                    resources=["*"],
                    conditions={"ArnEquals": {"aws:PrincipalArn": execution_role.role_arn}},
                )
            )
        stack = Stack.of(self)
        layers = f"arn:{stack.partition}:s3:::prod-{stack.region}-starport-layer-bucket/*"
        s3 = self._tasks_vpc.add_gateway_endpoint("S3", service=ec2.GatewayVpcEndpointAwsService.S3)
        s3.add_to_policy(
            iam.PolicyStatement(
                principals=[iam.AnyPrincipal()], actions=["s3:GetObject"], resources=[layers]
            )
        )

    def _add_dns_firewall(self) -> None:
        """Let tasks resolve only AWS's names and those of the proxy's zone."""

        def domains(id: str, *names: str) -> str:
            return resolver.CfnFirewallDomainList(self, id, domains=list(names)).attr_id

        rule = resolver.CfnFirewallRuleGroup.FirewallRuleProperty
        rules = [
            rule(
                priority=1,
                action="ALLOW",
                firewall_domain_list_id=domains("Known", "*.amazonaws.com", f"*.{ZONE}"),
                firewall_domain_redirection_action="TRUST_REDIRECTION_DOMAIN",
            ),
            rule(
                priority=2,
                action="BLOCK",
                block_response="NXDOMAIN",
                firewall_domain_list_id=domains("Others", "*"),
            ),
        ]
        group = resolver.CfnFirewallRuleGroup(self, "LookUps", firewall_rules=rules)
        resolver.CfnFirewallRuleGroupAssociation(
            self,
            "LookUpsOfTasks",
            firewall_rule_group_id=group.attr_id,
            vpc_id=self._tasks_vpc.vpc_id,
            priority=101,
        )

    def _run_proxy(self, api_url: str) -> None:
        task = ecs.FargateTaskDefinition(self, "ProxyTask", cpu=256, memory_limit_mib=512)
        task.add_container(
            "proxy",
            image=ecs.ContainerImage.from_registry(PROXY_IMAGE),
            command=proxy_service_command(f"{api_url}{ROUTES}/destinations", "0.0.0.0", PROXY_PORT),
            user="65534",
            readonly_root_filesystem=True,
            linux_parameters=ecs.LinuxParameters(self, "ProxyInit", init_process_enabled=True),
            logging=ecs.LogDrivers.aws_logs(stream_prefix="proxy", log_group=Logs(self)),
        )
        group = ec2.SecurityGroup(self, "ProxyGroup", vpc=self._proxy_vpc)
        group.add_ingress_rule(ec2.Peer.ipv4(TASKS_BLOCK), ec2.Port.tcp(PROXY_PORT))
        ecs.FargateService(
            self,
            "Proxy",
            cluster=ecs.Cluster(self, "ProxyCluster", vpc=self._proxy_vpc),
            task_definition=task,
            desired_count=1,
            min_healthy_percent=100,
            circuit_breaker=ecs.DeploymentCircuitBreaker(rollback=True),
            assign_public_ip=True,
            security_groups=[group],
            cloud_map_options=ecs.CloudMapOptions(
                cloud_map_namespace=discovery.PrivateDnsNamespace(
                    self, "Names", name=ZONE, vpc=self._tasks_vpc
                ),
                name=PROXY_NAME,
                dns_ttl=Duration.seconds(10),
            ),
        )

"""moto runs nothing, ignores RunTask's client token and has no ECS error for an unknown task.

So a repeated launch, every refusal and the stop of an unknown task are in
tests/unit/aws/test_fargate.py, and running commands in tests/integration/runner.
"""

import threading
import uuid
from contextlib import closing
from dataclasses import replace

import pytest

from orchestrate.aws.clients import client
from orchestrate.local.containers import LocalContainers
from orchestrate.model.definitions import Container
from orchestrate.wire.protocol import LeaseLost
from tests.unit.aws.rig import LEASE, SETTINGS, fargate_on

PLAIN = Container(id="plain")
LATER = replace(LEASE, epoch=LEASE.epoch + 1)


@pytest.fixture(params=["local_containers", "fargate"])
def containers(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def local_containers(tmp_path):
    over = threading.Event()

    def link_for(lease):
        over.wait()
        raise LeaseLost

    with closing(LocalContainers(tmp_path, link_for, sandbox=False)) as containers:
        yield containers
        over.set()


@pytest.fixture
def settings(moto, monkeypatch):
    # Otherwise each DescribeTasks moves a task a state nearer to its end.
    monkeypatch.setattr("moto.ecs.models.Task.advance", lambda task: None)
    # moto wants a memory limit on each container, which Fargate does not.
    needs = "moto.ecs.models.EC2ContainerServiceBackend._calculate_task_resource_requirements"
    monkeypatch.setattr(needs, lambda *_: {})
    ec2 = client("ec2")
    vpc = ec2.create_vpc(CidrBlock="10.0.0.0/16")["Vpc"]["VpcId"]
    ec2.modify_vpc_attribute(VpcId=vpc, EnableDnsHostnames={"Value": True})
    name = str(uuid.uuid4())
    group = ec2.create_security_group(GroupName=name, Description="tasks", VpcId=vpc)
    return replace(
        SETTINGS,
        cluster=client("ecs").create_cluster(clusterName=name)["cluster"]["clusterArn"],
        family_prefix=name,
        subnets=ec2.create_subnet(VpcId=vpc, CidrBlock="10.0.0.0/24")["Subnet"]["SubnetId"],
        security_group=group["GroupId"],
    )


@pytest.fixture
def fargate(settings, moto_table):
    return fargate_on(client("ecs"), moto_table, settings)


def test_nothing_runs_at_first(containers):
    assert containers.running() == {}


@pytest.mark.parametrize("container", [PLAIN, Container(id="cheap", spot=True)])
def test_each_lease_runs_under_an_id_of_its_own(containers, container):
    first, second = containers.launch(LEASE, container), containers.launch(LATER, container)
    assert first != second
    assert containers.running() == {first: LEASE, second: LATER}


def test_stopping_one_leaves_the_other_and_can_be_repeated(containers):
    first, second = containers.launch(LEASE, PLAIN), containers.launch(LATER, PLAIN)
    containers.stop(first)
    containers.stop(first)
    assert containers.running() == {second: LATER}


def test_another_deployment_in_the_cluster_is_not_ours(fargate, settings, moto_table):
    fargate_on(client("ecs"), moto_table, replace(settings, family_prefix="other")).launch(
        LEASE, PLAIN
    )
    assert fargate.running() == {}

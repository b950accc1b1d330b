import json
import re
from dataclasses import replace

import pytest
from botocore.exceptions import ReadTimeoutError

from orchestrate.aws.overrides import overrides_for
from orchestrate.aws.sizes import size_for
from orchestrate.errors import Unavailable
from orchestrate.model.definitions import Container
from orchestrate.ports import CannotLaunch, Lease, NoCapacity, QuotaReached
from tests.unit.aws.rig import ECS, LEASE, SETTINGS, error, fargate_on

PLAIN = Container(id="plain")
TASK = f"{ECS}:task/agents/1"
STARTED = {"tasks": [{"taskArn": TASK}], "failures": []}
REGISTRY = "RegisterTaskDefinition"
QUOTA = "You've reached the limit on the number of vCPUs you can run concurrently"
NO_ROOM = "Capacity is unavailable at this time. Please try again later"


@pytest.fixture
def aws(service):
    return service("ecs")


@pytest.fixture
def fargate(aws, table):
    return fargate_on(aws.client, table, SETTINGS)


def revision(number):
    return {"taskDefinition": {"taskDefinitionArn": f"family:{number}"}}


def launched(aws, fargate, container=PLAIN, lease=LEASE):
    aws.will(REGISTRY, revision(1))
    aws.will("RunTask", STARTED)
    assert fargate.launch(lease, container) == TASK
    return aws.requests["RunTask"][-1]


def test_a_task_gets_its_lease_and_none_of_the_user_s_variables(aws, fargate):
    container = Container(id="c", env={"KEY": "private"}, resources={"disk": "50G"})
    request = launched(aws, fargate, container)
    (agent,) = request["overrides"]["containerOverrides"]
    assert {each["name"]: each["value"] for each in agent["environment"]} == {
        "ORCHESTRATE_API": "https://api.example",
        "ORCHESTRATE_LEASE": "default/0abc/build-0123456789abcdef/3",
        "ORCHESTRATE_LEASE_TOKEN": "lease.secret",
        "ORCHESTRATE_NETWORK": "none",
        "ORCHESTRATE_MEMORY": str(size_for(container.resources).memory_mib),
    }
    assert (request["startedBy"], request["launchType"]) == ("orchestrate-test", "FARGATE")
    assert request["networkConfiguration"]["awsvpcConfiguration"] == {
        "subnets": ["subnet-1", "subnet-2"],
        "securityGroups": ["sg-1"],
        "assignPublicIp": "ENABLED",
    }
    assert aws.requests[REGISTRY][0]["ephemeralStorage"] == {"sizeInGiB": 50}
    assert "private" not in json.dumps(aws.requests)


def test_the_longest_lease_stays_far_under_the_limits(aws, fargate):
    lease = Lease("w" * 64, "r" * 64, "s" * 64, 999_999_999, "t" * 300)
    container = Container(id="c", env={f"V{n}": "x" * 1000 for n in range(20)})
    request = launched(aws, fargate, container, lease)
    assert len(json.dumps(request["overrides"])) < 8192 / 4
    assert re.fullmatch("[!-~]{1,64}", request["clientToken"])


def test_spot_is_a_capacity_provider_in_place_of_the_launch_type(aws, fargate):
    request = launched(aws, fargate, Container(id="c", spot=True))
    assert request["capacityProviderStrategy"][0]["capacityProvider"] == "FARGATE_SPOT"
    assert "launchType" not in request


def test_a_repeat_is_the_same_request_even_from_a_cold_start(aws, fargate, table):
    first = launched(aws, fargate)
    aws.will("RunTask", ReadTimeoutError(endpoint_url="here"), STARTED, STARTED)
    fargate_on(aws.client, table, SETTINGS).launch(LEASE, PLAIN)
    fargate.launch(replace(LEASE, epoch=4), PLAIN)
    *repeats, later = aws.requests["RunTask"]
    assert repeats == [first] * 3
    assert later["clientToken"] != first["clientToken"]


def test_a_token_used_with_other_parameters_gives_the_task_that_has_it(aws, fargate):
    aws.will(REGISTRY, revision(1))
    aws.will("RunTask", error("ConflictException", resourceIds=[TASK]))
    assert fargate.launch(LEASE, PLAIN) == TASK


@pytest.mark.parametrize(
    "refusal",
    [
        error("InvalidParameterException", "TaskDefinition is inactive"),
        error("ClientException", "TaskDefinition not found."),
    ],
)
def test_a_deregistered_definition_is_registered_again(aws, fargate, refusal):
    aws.will(REGISTRY, revision(1), revision(2))
    aws.will("RunTask", refusal, STARTED, STARTED)
    assert fargate.launch(LEASE, PLAIN) == fargate.launch(LEASE, PLAIN) == TASK
    used = [request["taskDefinition"] for request in aws.requests["RunTask"]]
    assert used == ["family:1", "family:2", "family:2"]


@pytest.mark.parametrize(
    ("replies", "raised", "words"),
    [
        ([{"tasks": [], "failures": [{"reason": NO_ROOM}]}], NoCapacity, "Capacity is"),
        ([{"failures": [{"reason": "LIMIT", "detail": QUOTA}]}], QuotaReached, "vCPU quota"),
        ([{"tasks": []}], NoCapacity, "no reason"),
        ([error("ClientException", QUOTA)], QuotaReached, "vCPU quota"),
        ([error("InvalidParameterException", QUOTA)], QuotaReached, "vCPU quota"),
        ([error("ServerException", NO_ROOM, 500)] * 3, NoCapacity, "Capacity is"),
        ([error("ThrottlingException", "Rate exceeded")] * 3, NoCapacity, "Rate exceeded"),
        ([error("InvalidParameterException", "Subnets: Rate exceeded")], NoCapacity, "Rate"),
        ([error("InvalidParameterException", "No subnet-1.")], CannotLaunch, "subnet-1"),
        ([error("ClusterNotFoundException")], CannotLaunch, "deploy again"),
        ([error("BlockedException")], CannotLaunch, "AWS Support"),
        ([error("ClientException", "ECS was unable to assume the role")], Unavailable, "role"),
        ([error("AccessDeniedException", "iam:PassRole")], Unavailable, "PassRole"),
        ([error("ServerException", status=500)] * 3, Unavailable, "ServerException"),
        ([error("ConflictException")], Unavailable, "ConflictException"),
        ([ReadTimeoutError(endpoint_url="here")] * 3, Unavailable, "timeout"),
    ],
)
def test_a_refused_launch_says_whether_to_wait(aws, fargate, replies, raised, words):
    aws.will(REGISTRY, revision(1))
    aws.will("RunTask", *replies)
    with pytest.raises(raised, match=words) as refusal:
        fargate.launch(LEASE, PLAIN)
    assert refusal.type is raised


@pytest.mark.parametrize(
    ("replies", "raised"),
    [
        ([error("ThrottlingException", "Rate exceeded")] * 3, NoCapacity),
        ([error("ClientException", "Too many concurrent attempts to create")], NoCapacity),
        ([error("ClientException", "Container.image contains invalid characters.")], CannotLaunch),
    ],
)
def test_a_refused_registration_says_whether_to_wait(aws, fargate, replies, raised):
    aws.will(REGISTRY, *replies)
    with pytest.raises(raised, match="register a task definition"):
        fargate.launch(LEASE, PLAIN)


def test_only_a_task_that_is_not_found_counts_as_stopped(aws, fargate):
    gone = error("InvalidParameterException", "The referenced task was not found.")
    aws.will("StopTask", gone, error("AccessDeniedException"))
    fargate.stop(TASK)
    with pytest.raises(Unavailable, match="stop the task"):
        fargate.stop(TASK)


def test_running_reads_every_page_and_keeps_our_live_tasks(aws, fargate):
    ours = {"overrides": overrides_for(LEASE, Container(id="c"), "url")}
    aws.will(
        "ListTasks",
        {"taskArns": ["live", "stopping", "foreign", "missing"], "nextToken": "1"},
        {"taskArns": [], "nextToken": "2"},
        {"taskArns": ["last"]},
    )
    aws.will(
        "DescribeTasks",
        {
            "tasks": [
                ours | {"taskArn": "live", "desiredStatus": "RUNNING", "lastStatus": "PENDING"},
                ours | {"taskArn": "stopping", "desiredStatus": "STOPPED"},
                {"taskArn": "foreign", "desiredStatus": "RUNNING"},
            ],
            "failures": [{"arn": "missing", "reason": "MISSING"}],
        },
        {"tasks": [ours | {"taskArn": "last", "desiredStatus": "RUNNING"}]},
    )
    assert fargate.running() == {"live": LEASE, "last": LEASE}
    # ECS allows no other filter beside this one.
    assert set(aws.requests["ListTasks"][0]) == {"cluster", "startedBy"}


STRICT = replace(SETTINGS, proxy="proxy:1", isolated_subnets="in-1", isolated_security_group="sg-2")
IN_ECR = f"123456789012.dkr.ecr.{SETTINGS.cluster.split(':')[3]}.amazonaws.com/agent:1"
LISTED = {"image": IN_ECR, "network_policy": {"allow": ["a.com", "0.0.0.0/0"]}}


@pytest.mark.parametrize(
    ("declared", "subnets", "public", "proxy"),
    [
        (LISTED, ["in-1"], "DISABLED", "proxy:1"),
        ({"network_policy": "open"}, ["subnet-1", "subnet-2"], "ENABLED", None),
        ({}, ["subnet-1", "subnet-2"], "ENABLED", None),
    ],
)
def test_only_a_list_runs_behind_the_proxy(aws, table, declared, subnets, public, proxy):
    request = launched(aws, fargate_on(aws.client, table, STRICT), Container(id="c", **declared))
    placed = request["networkConfiguration"]["awsvpcConfiguration"]
    (agent,) = request["overrides"]["containerOverrides"]
    told = {each["name"]: each["value"] for each in agent["environment"]}
    assert (placed["subnets"], placed["assignPublicIp"]) == (subnets, public)
    assert told.get("ORCHESTRATE_PROXY") == proxy


@pytest.mark.parametrize(
    ("settings", "declared", "remedy"),
    [
        (SETTINGS, LISTED, "network=strict"),
        (STRICT, LISTED | {"image": "python:3"}, "private ECR repository"),
        (STRICT, LISTED | {"network_policy": {"allow": "localhost:11434"}}, "on a worker"),
        (STRICT, {"kind": "browser"}, "Give it an allow-list"),
    ],
)
def test_a_network_that_cannot_be_had_is_refused(aws, table, settings, declared, remedy):
    with pytest.raises(CannotLaunch, match=remedy):
        fargate_on(aws.client, table, settings).launch(LEASE, Container(id="c", **declared))

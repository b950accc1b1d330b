"""The deployment that `make test-cloud` has made, as its owner sees it."""

import json
import os
import time

import boto3
import pytest

from tests.acceptance.command import Command

if "CLOUD_ENVIRONMENT" not in os.environ:
    pytest.exit("These tests need the emulated account. Run them with: make test-cloud")
ENVIRONMENT = json.loads(os.environ["CLOUD_ENVIRONMENT"])


class Account:
    def __init__(self):
        session = boto3.Session(
            ENVIRONMENT["AWS_ACCESS_KEY_ID"], ENVIRONMENT["AWS_SECRET_ACCESS_KEY"]
        )
        self.ecs, self.states, self.events, self.sqs, self.s3 = (
            session.client(
                service,
                endpoint_url=ENVIRONMENT["AWS_ENDPOINT_URL"],
                verify=ENVIRONMENT["AWS_CA_BUNDLE"],
            )
            for service in ("ecs", "stepfunctions", "events", "sqs", "s3")
        )
        [self.cluster] = self.ecs.list_clusters()["clusterArns"]

    def tasks_of(self, run, status="RUNNING"):
        pages = self.ecs.get_paginator("list_tasks").paginate(
            cluster=self.cluster, desiredStatus=status
        )
        return [
            task
            for page in pages
            if page["taskArns"]
            for task in self.ecs.describe_tasks(cluster=self.cluster, tasks=page["taskArns"])[
                "tasks"
            ]
            if run in json.dumps(task["overrides"])
        ]

    def images_of(self, run):
        tasks = self.tasks_of(run) + self.tasks_of(run, "STOPPED")
        definitions = (
            self.ecs.describe_task_definition(taskDefinition=arn)["taskDefinition"]
            for arn in {task["taskDefinitionArn"] for task in tasks}
        )
        return {at["containerDefinitions"][0]["image"] for at in definitions}

    def blobs_of(self, run):
        """The content of each blob that is stored for the run."""
        return [
            self.s3.get_object(Bucket=bucket["Name"], Key=at["Key"])["Body"].read()
            for bucket in self.s3.list_buckets()["Buckets"]
            for page in self.s3.get_paginator("list_objects_v2").paginate(Bucket=bucket["Name"])
            for at in page.get("Contents", ())
            if run in at["Key"]
        ]

    def executions_of(self, run, machine):
        machines = self.states.list_state_machines()["stateMachines"]
        [arn] = [at["stateMachineArn"] for at in machines if at["name"].endswith(machine)]
        running = self.states.list_executions(stateMachineArn=arn, statusFilter="RUNNING")
        return [
            at["executionArn"]
            for at in running["executions"]
            if run in self.states.describe_execution(executionArn=at["executionArn"])["input"]
        ]


@pytest.fixture(scope="session")
def account():
    return Account()


@pytest.fixture
def cli(tmp_path):
    return Command(tmp_path, **ENVIRONMENT | {"ORCHESTRATE_HOME": str(tmp_path / "data")})


@pytest.fixture
def under_way(cli):
    """Starts a workflow whose first step logs `ready`, and returns its id and its command then."""
    started = []

    def start(name, text):
        started.append(cli.start("run", cli.write(f"name: {name}\n{text}"), "--json"))
        while started[-1].poll() is None:
            ids = [run["id"] for run in cli.json("list") if run["name"] == name]
            if ids and "ready" in cli("logs", ids[0]).stdout:
                return ids[0], started[-1]
            time.sleep(0.5)
        pytest.fail(f"It ended too early: {started[-1].communicate()}")

    yield start
    for process in started:
        process.kill()
        process.communicate()

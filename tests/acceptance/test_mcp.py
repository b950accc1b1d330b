"""`orchestrate mcp`, through the official client."""

import json
import sys
from contextlib import asynccontextmanager

import anyio
from mcp import Client, StdioServerParameters

from tests.acceptance.command import Command
from tests.acceptance.repositories.sample import Sample
from tests.acceptance.serving import serving

GATED = """
input: {size: 1}
tasks:
  - {id: gate, approval: before, command: 'echo opened >&2', next_task: fill}
  - {id: fill, prompt: '{{ input.size }}', command: 'n=$(cat); yes | head -c $n'}
"""


class Assistant:
    def __init__(self, client):
        self.client = client

    async def __call__(self, tool, **arguments):
        reply = await self.client.call_tool(tool, arguments)
        assert not reply.is_error, reply.content
        return json.loads(reply.content[0].text)

    async def refused(self, tool, **arguments):
        reply = await self.client.call_tool(tool, arguments)
        assert reply.is_error
        return reply.content[0].text

    async def settled(self, run):
        while (status := await self("wait", run=run))["outcome"] == "still_going":
            pass
        return status


@asynccontextmanager
async def assistant_of(cli):
    server = StdioServerParameters(command=cli.program, args=["mcp"], env=cli.env, cwd=cli.folder)
    async with Client(server) as client:
        yield Assistant(client)


def test_an_assistant_starts_steers_and_reads_a_local_run(cli):
    async def converse():
        async with assistant_of(cli) as call:
            hints = {at.name: at.annotations for at in (await call.client.list_tools()).tools}
            reading = {name for name, hint in hints.items() if hint.read_only_hint}
            listing = {"list", "status", "logs", "events", "inbox"}
            assert reading == {"validate", "wait", "diff", *listing}
            assert hints["cancel"].destructive_hint and not hints["pause"].destructive_hint

            assert (await call("validate", path=cli.write(GATED)))["tasks"] == 2
            assert "'command'" in await call.refused("validate", workflow="tasks: [{comand: x}]")
            assert "no tasks" in await call.refused("validate", workflow="")
            assert "exactly one" in await call.refused("start")
            assert "orchestrate list" in await call.refused("logs", run="nothing")

            run = (await call("start", workflow=GATED, input={"size": 100_000}))["id"]
            assert (await call.settled(run))["outcome"] == "waits_for_a_person"
            [entry] = (await call("inbox"))["entries"]
            wait = entry["waits_for"]["id"]
            assert (entry["task"], wait in entry["command"]) == ("gate", True)
            assert wait in await call.refused("approve", run=run, wait="stale")
            assert "'gate'" in (await call("approve", run=run, wait=wait))["decided"]
            status = await call.settled(run)
            assert status["state"] == "completed"
            assert status["result"].startswith("y\ny\n")
            assert "of 99,999 characters cut" in status["result"]
            assert len(json.dumps(status)) < 30_000
            assert (await call("logs", run=run, step="gate"))["logs"][0]["text"] == "opened\n"
            assert (await call("events", run=run, after=2))["events"][0]["cursor"] == 3
            assert "completed" in await call.refused("pause", run=run)

    anyio.run(converse)


def test_an_assistant_takes_a_repository_to_a_branch(cli, tmp_path):
    repo = Sample.create(tmp_path / "project")

    async def converse():
        async with assistant_of(cli) as call:
            workflow = "tasks: [{id: a, command: ls > listed}]"
            run = (await call("start", workflow=workflow, repo="project", ref="v1"))["id"]
            assert (await call.settled(run))["state"] == "completed"
            assert "+listed\n+notes.txt\n" in (await call("diff", run=run))["patch"]
            assert "patch" not in await call("diff", run=run, stat=True)
            fetched = await call("fetch", run=run, into="project", branch="got")
            assert fetched["commit"] == repo.git("rev-parse", "got")
            assert "exists" in await call.refused("fetch", run=run, into="project", branch="main")

    anyio.run(converse)


def test_every_steering_tool_moves_a_stored_workflow(cli):
    asking = """
name: asking
start: ask
tasks:
  - {id: ask, command: 'orchestrate-agent ask Which?', approval: after, next_task: idle}
  - {id: idle, command: sleep 600}
"""
    cli("apply", cli.write(asking))

    async def converse():
        async with assistant_of(cli) as call:
            run = (await call("start", id="asking", kind="workflow"))["id"]

            async def answered(text):
                await call.settled(run)
                await call("answer", run=run, text=text)
                while (await call.settled(run))["steps"][0]["waits_for"]["kind"] == "question":
                    pass

            await answered("This.")
            await call("reject", run=run, reason="No.")
            assert (await call.settled(run))["state"] == "failed"
            await call("retry", run=run)
            await answered("That.")
            await call("approve", run=run)
            assert (await call("pause", run=run))["state"] == "paused"
            assert (await call("resume", run=run))["state"] == "running"
            await call("cancel", run=run)
            status = await call.settled(run)
            assert (status["state"], status["steps"][0]["result"]) == ("cancelled", "That.")

    anyio.run(converse)


def test_against_a_server_it_has_the_rights_of_its_key(tmp_path):
    workflow = {"tasks": [{"id": "greet", "command": "echo Hello"}]}

    def holder_of(role):
        token = host.client.create_key(role).token
        return assistant_of(Command(tmp_path, ORCHESTRATE_URL=host.url, ORCHESTRATE_TOKEN=token))

    async def converse():
        async with holder_of("operator") as call:
            run = (await call("start", workflow=json.dumps(workflow)))["id"]
        async with holder_of("viewer") as call:
            assert (await call.settled(run))["result"] == "Hello"
            assert "needs the role operator" in await call.refused("start", workflow=workflow)
            assert "needs the role operator" in await call.refused("retry", run=run)
            assert [at["id"] for at in (await call("list"))["runs"]] == [run]

    with serving(tmp_path) as host:
        anyio.run(converse)


def test_without_the_package_it_says_what_to_install(tmp_path):
    hiding = "import sys; sys.modules['mcp'] = None; from orchestrate.cli.main import main; main()"
    done = Command(tmp_path, sys.executable)("-c", hiding, "mcp", exits=2)
    assert (done.stdout, "pip install '.[mcp]'" in done.stderr) == ("", True)

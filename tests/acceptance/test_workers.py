"""Real workers, against a real `orchestrate serve`."""

import random
import signal
from contextlib import contextmanager

import pytest

from tests.acceptance.command import Command, eventually, processes_with
from tests.acceptance.serving import serving


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("host")) as host:
        host.operator = host.client.create_key("operator", name=None, workspace=None).token
        yield host


@contextmanager
def working(host, folder, *words):
    machine = Command(folder, ORCHESTRATE_URL=host.url, ORCHESTRATE_TOKEN=host.operator)
    with machine.start("worker", *words) as process:
        try:
            yield process
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors


def ended(host, run):
    eventually(lambda: host.client.summary(run).state.final)
    return host.client.run(run)


def test_a_worker_with_one_slot_runs_a_parent_its_sub_agent_and_a_restore(host, tmp_path):
    spawning = 'orchestrate-agent wait "$(orchestrate-agent spawn --prompt p --agent eu)" >note'
    able = ["call_subagent", "wait_for_subagents"]
    workflow = {
        "agents": [{"id": "eu", "region": "eu", "command": "echo child", "capabilities": able}],
        "tasks": [
            {"id": "a", "agent": "eu", "command": spawning, "snapshot": True, "next_task": "b"},
            {"id": "b", "command": "cat note", "restore": "a"},
        ],
    }
    run = host.client.start(workflow).id
    with working(host, tmp_path, "--agent", "eu", "--region", "eu", "--gpu"):
        assert ended(host, run).result == "child"


def test_ctrl_c_hands_a_step_back_and_cancel_reaches_the_next_worker(host, tmp_path):
    marker = f"9{random.randrange(10**9)}"
    agent = {"id": "far", "remote": True, "heartbeat_interval": 1}
    command = f"trap 'echo tidied >&2; exit' TERM; sleep {marker} & wait"
    task = {"id": "nap", "agent": "far", "command": command}
    run = host.client.start({"agents": [agent], "tasks": [task]}).id
    with working(host, tmp_path, "--agent", "far") as first:
        eventually(lambda: processes_with(f"sleep\0{marker}"))
        first.send_signal(signal.SIGINT)
        first.wait()
    [step] = host.client.run(run).steps
    assert (step.state, step.attempts, processes_with(marker)) == ("queued", 0, [])
    with working(host, tmp_path, "--agent", "far"):
        eventually(lambda: processes_with(f"sleep\0{marker}"))
        host.client.cancel(run)
        eventually(lambda: not processes_with(marker))
    assert ended(host, run).steps[0].attempts == 1
    assert "".join(chunk.text for chunk in host.client.logs(run)).count("tidied") == 2


def test_a_worker_needs_a_deployment(cli):
    assert "ORCHESTRATE_URL" in cli("worker", "--agent", "far", exits=2).stderr

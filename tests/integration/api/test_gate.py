"""The proxy of a strict deployment, on loopback, in front of the real API."""

import os
import subprocess
import sys
from contextlib import closing

import pytest

from orchestrate.runner.network.proxy import Denied, Request
from orchestrate.runner.network.proxy_service import REMEMBER_SECONDS, ProxyService
from orchestrate.runner.zipapp import proxy_service_command
from orchestrate.wire.protocol import ROUTES
from orchestrate.wire.proxy_tokens import AGENT, RUNNER, proxy_token
from tests.integration.api.rig import Rig
from tests.integration.runner.fargate import PYTHON, Task, new_image
from tests.integration.runner.site import Site

ASK = """
import http.client, os, sys
for url in sys.argv[1:]:
    proxy = http.client.HTTPConnection(os.environ["HTTP_PROXY"].removeprefix("http://"))
    proxy.request("GET", url)
    print(proxy.getresponse().status, end=" ")
print("x" * 70000)
"""


@pytest.fixture
def api(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def site():
    with Site() as site:
        yield site


def launch(api, site, command="x"):
    api.start(
        {
            "containers": [{"id": "box", "network_policy": {"allow": [site.address]}}],
            "tasks": [{"id": "work", "container": "box", "command": command}],
        }
    )
    [lease] = api.launched()
    return lease


def status(gate, shown, port):
    try:
        gate.dial(Request("127.0.0.1", port, f"Bearer {shown}", None)).close()
    except Denied as denial:
        return denial.status
    return 200


def test_each_pass_opens_only_its_own(api, site):
    lease, gate = launch(api, site), ProxyService(f"{api.url}{ROUTES}/destinations")
    agent, runner = proxy_token(AGENT, lease.token), proxy_token(RUNNER, lease.token)
    for shown, expected in {
        agent: (200, 403),
        runner: (403, 200),
        agent.replace(AGENT, RUNNER, 1): (403, 403),
        lease.token: (403, 403),
        "": (403, 403),
    }.items():
        assert (status(gate, shown, site.port), status(gate, shown, api.address[1])) == expected


@pytest.mark.parametrize("role", [AGENT, RUNNER])
def test_a_pass_cannot_act_for_the_attempt(api, site, role):
    shown = proxy_token(role, launch(api, site).token)
    for token in (shown, shown.partition(".")[2]):
        reply = api("POST", "/runner/begin", headers={"Authorization": f"Bearer {token}"})
        assert reply.status_code == 401


def test_the_list_closes_after_the_attempt(api, site):
    lease, now = launch(api, site), [0]
    gate = ProxyService(f"{api.url}{ROUTES}/destinations", lambda: now[0])
    shown = proxy_token(AGENT, lease.token)
    assert status(gate, shown, site.port) == 200
    api.finish(lease)
    assert status(gate, shown, site.port) == 200
    now[0] = REMEMBER_SECONDS
    assert status(gate, shown, site.port) == 403
    assert status(gate, proxy_token(RUNNER, lease.token), api.address[1]) == 200


def test_without_an_answer_from_the_api_nothing_passes(site):
    assert status(ProxyService(site.url), "agent.x", site.port) == 503


@pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() or not PYTHON.exists(),
    reason="changing user needs root",
)
def test_a_task_and_its_runner_go_through_the_service(api, site, tmp_path):
    lease = launch(api, site, ["python3", "-c", ASK, site.url, f"{api.url}/health"])
    command = proxy_service_command(f"{api.url}{ROUTES}/destinations", "127.0.0.1", 0)
    with subprocess.Popen([sys.executable, *command[1:]], stdout=subprocess.PIPE) as service:
        try:
            env = {
                "ORCHESTRATE_NETWORK": "list",
                "ORCHESTRATE_PROXY": f"127.0.0.1:{int(service.stdout.readline().split()[-1])}",
            }
            api.token = lease.token
            with closing(Task(new_image(tmp_path / "image"), api, env=env)) as task:
                assert task.ended() == (0, "")
        finally:
            service.kill()
    api.launched()
    client = api.client()
    assert client.run(lease.run).steps[0].result.startswith("200 403 xxx")
    assert "not on the allow-list" in "".join(line.text for line in client.logs(lease.run))

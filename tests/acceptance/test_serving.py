"""The commands against a real `orchestrate serve`."""

import random
import re
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager

import pytest

from orchestrate.cli.commands.keys import RoleName
from orchestrate.model.access import Role
from tests.acceptance.command import REPOSITORY, Command, eventually, processes_with
from tests.acceptance.serving import serving, user_of


@contextmanager
def napping(user, host):
    """A `run` command whose one task is asleep in its sandbox."""
    marker = f"9{random.randrange(10**9)}"
    name = user.write(f"tasks: [{{id: nap, command: 'sleep {marker} & echo up >&2; wait'}}]")
    with user.start("run", name) as process:
        try:
            run = process.stdout.readline().split()[1]
            eventually(lambda: list(host.client.logs(run)))
            yield process, run, marker
        finally:
            process.kill()


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("host")) as host:
        yield host


@pytest.fixture
def user(host, tmp_path):
    return user_of(host, tmp_path)


def test_a_remote_run_reads_as_it_does_in_the_data_folder(host, user):
    user.write("from a file", "note.txt")
    workflow = """
files: [note.txt]
input: {version: 3.10}
tasks:
  - {id: big, command: head -c 300000 /dev/zero | tr '\\0' x, next_task: read}
  - {id: read, prompt: "{{ input.version }} ", command: cat - note.txt; echo noted >&2}
"""
    run = user.run(workflow)
    assert (run["result"], len(run["steps"][0]["result"])) == ("3.10 from a file", 300_000)
    assert run == host.json("status", run["id"]) == user.json("status", run["id"], "--follow")
    for words in (["list"], ["events", run["id"], "--after", 3], ["logs", run["id"], "--follow"]):
        assert user.json(*words) == host.json(*words) != []
    assert "completed" in user("cancel", run["id"], exits=2).stderr
    assert [path.name for path in user.home.iterdir()] == ["sources"]  # for `retry`'s warning
    assert host.run(workflow.replace("note.txt]", f"{host.write('from a file', 'note.txt')}]"))
    assert len(list((host.home / "blobs/uploads/default").iterdir())) == 1
    assert stat.S_IMODE(host.home.stat().st_mode) == 0o700


def test_ctrl_c_cancels_a_remote_run(host, user):
    with napping(user, host) as (process, run, marker):
        process.send_signal(signal.SIGINT)
        assert f"Run {run} cancelled" in process.communicate()[0]
    assert process.returncode == 1
    eventually(lambda: not processes_with(marker))


def test_a_hang_up_leaves_the_run_for_cancel(host, user):
    with napping(user, host) as (process, run, marker):
        process.send_signal(signal.SIGHUP)
        assert f"orchestrate status {run} --follow" in process.communicate()[1]
    assert (process.returncode, host.client.summary(run).state) == (1, "running")
    assert user.json("cancel", run)["state"] == "cancelled"
    assert host("cancel", run).stdout == f"Run {run} cancelled.\n"
    eventually(lambda: not processes_with(marker))


def test_a_stopped_server_leaves_no_sandbox_and_cancels_nothing(tmp_path_factory, tmp_path):
    with (
        serving(tmp_path_factory.mktemp("host")) as host,
        napping(user_of(host, tmp_path), host) as (process, run, marker),
    ):
        host.process.send_signal(signal.SIGINT)
        host.process.wait()
        errors = process.communicate()[1]
    assert process.returncode == 1
    assert re.search(f"Cannot reach .* orchestrate status {run} --follow", errors)
    eventually(lambda: not processes_with(marker))
    assert host.json("status", run)["state"] == "running"


def test_a_port_that_is_taken(host, cli):
    assert "is taken" in cli("serve", "--port", host.url.rpartition(":")[2], exits=2).stderr


def test_keys(host, user):
    assert list(RoleName) == list(Role)
    team = ["--workspace", "team"]
    key = user.json("key", "create", "--role", "viewer", "--name", "ci", *team)
    viewer = Command(user.folder, ORCHESTRATE_URL=host.url, ORCHESTRATE_TOKEN=key.pop("token"))
    assert user.json("key", "list", *team) == [host.json("key", "get", key["id"], *team)] == [key]
    assert "operator" in viewer("cancel", "anything", exits=2).stderr
    user("key", "delete", key["id"], *team)
    assert "deleted" in viewer("list", exits=2).stderr
    assert "login" in user("key", "create", "--role", "admin", "--owner", exits=2).stderr


def test_a_saved_login_serves_its_own_url_and_yields_to_the_environment(host, cli):
    def with_(**env):
        return Command(cli.folder, **{f"ORCHESTRATE_{name}": text for name, text in env.items()})

    cli("login", "--url", host.url, stdin="wrong\n", exits=2)
    cli("login", "--url", host.url, stdin=f"{host.token}\n")
    assert cli.json("key", "list") != []
    assert "no key for it" in with_(URL=f"{host.url}/other")("list", exits=2).stderr
    assert "not valid" in with_(URL=host.url, TOKEN="wrong")("list", exits=2).stderr
    cli("logout")
    assert cli.json("key", "list") == []
    assert host.client.whoami().owner


def test_the_example_in_the_manual(user):
    [example] = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/api.md").read_text(), re.S)
    printed = subprocess.check_output([sys.executable, "-c", example], env=user.env, text=True)
    assert printed == "completed Hello, Oslo!\n"


def test_local_commands_import_nothing_that_they_do_not_use(tmp_path):
    def imported(*words):
        return set(re.findall(r"\| +(\w+)$", cli(*words).stderr, re.M))

    cli = Command(tmp_path, PYTHONPROFILEIMPORTTIME="1")
    heavy = {"httpx", "boto3", "botocore", "aws_lambda_powertools"}
    assert imported("--help") & {"typer", "pydantic", *heavy} == {"typer"}
    assert not imported("run", cli.write("tasks: [{id: a, command: 'true'}]")) & heavy

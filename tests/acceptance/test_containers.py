"""Tools, volumes and limits."""

import json
from datetime import timedelta

import pytest

from orchestrate.engine.maintenance.retention import archive_old_runs
from orchestrate.errors import InvalidWorkflow
from orchestrate.formats.load import load_files, load_json
from orchestrate.local.installation import Installation
from tests.acceptance.command import latest

TOOLS = r"""
tools:
  - id: greeter
    version: "2.1"
    purpose: Greets.
    usage_guidelines: Once.
    install_instructions: |
      printf '#!/bin/sh\necho greeter 2.1.7' > "$ORCHESTRATE_TOOLS/bin/greeter"
      chmod +x "$ORCHESTRATE_TOOLS/bin/greeter"
  - {id: library, version: "3.11", check: echo 3.110}
  - {id: system, install_instructions: touch /usr/bin/orchestrate-test-tool}
containers: [{id: desk, tools: [greeter, "sh:latest"]}]
tasks:
  - {id: greet, container: desk, tools: "greeter:2", command: greeter >&2; cat $ORCHESTRATE_CONTEXT}
  - {id: wrong, tools: library, command: "true"}
  - {id: confined, tools: system, command: "true"}
"""

VOLUMES = """
containers:
  - id: writer
    volumes:
      - {name: cache, mount: /mnt/cache, persistence: workspace}
      - {name: kept, mount: /kept, persistence: run}
  - {id: reader, volumes: {name: cache, mount: /data, persistence: workspace, read_only: true}}
tasks:
  - {id: write, container: writer, command: echo >> /mnt/cache/n; touch /kept/f, next_task: read}
  - {id: read, container: reader, command: touch /data/x || ls /kept || wc -l < /data/n}
"""


def test_tools_are_installed_or_fail_the_step_at_once_and_by_name(cli):
    run = cli.run(TOOLS, exits=1)
    greeter, shell = latest(run, "greet")["result"]["tools"]
    assert (greeter["purpose"], greeter["usage_guidelines"]) == ("Greets.", "Once.")
    assert (greeter["version"], shell["name"]) == ("2.1", "sh")
    wrong, confined = latest(run, "wrong"), latest(run, "confined")
    assert "library 3.11 is missing: its check gives '3.110'" in wrong["escalation"]["reason"]
    assert "Read-only file system" in confined["escalation"]["prompt"]
    assert wrong["attempts"] == confined["attempts"] == 1


# A volume's folder is the whole PATH, so that the machine's own Pythons do not count.
PYTHONS = r"""
containers:
  - {id: setup, volumes: &programs {name: programs, mount: /programs, persistence: run}}
  - {id: usual, env: {PATH: /programs}, volumes: *programs, tools: ["python:3.11", "pip:latest"]}
  - {id: exact, env: {PATH: /programs}, volumes: *programs, tools: ["python:3.12"]}
  - {id: absent, env: {PATH: /programs}, volumes: *programs, tools: ["python:3.1"]}
tasks:
  - id: setup
    container: setup
    command: |
      cd /programs
      for name in sh mkdir rm chmod; do ln -s "$(command -v $name)"; done
      program() { printf '#!/bin/sh\necho %s "$@"' "$2" > $1; chmod +x $1; }
      program python 2.7.18; program python3 3.11.7; program python3.12 3.12.1; program pip3 23.0
  - {id: usual, depends_on: setup, container: usual, command: python 'a  b'; pip list}
  - {id: exact, depends_on: setup, container: exact, command: python}
  - {id: absent, depends_on: setup, container: absent, command: python}
"""


def test_python_and_pip_are_met_under_their_other_names(cli):
    run = cli.run(PYTHONS, exits=1)
    assert latest(run, "usual")["result"] == "3.11.7 a  b\n23.0 list"
    assert latest(run, "exact")["result"] == "3.12.1"
    assert "`python3 --version` gives '3.11.7'" in latest(run, "absent")["escalation"]["reason"]


def test_a_container_that_declares_python3_has_python():
    task = {"id": "t", "command": "true", "container": "c", "tools": ["python:3.11"]}
    document = {"containers": [{"id": "c", "tools": ["python3"]}], "tasks": [task]}
    assert load_json(document).workflow.tasks[0].tools == ("python:3.11",)


def refusal(folder, container, task=None):
    task = json.dumps({"id": "t", "command": "true", "container": "c", **(task or {})})
    file = folder / "w.yaml"
    file.write_text(f"containers: [{json.dumps({'id': 'c', **container})}]\ntasks: [{task}]")
    with pytest.raises(InvalidWorkflow) as caught:
        load_files([file])
    return str(caught.value)


@pytest.mark.parametrize("asked", ["git", "python:3.12"])
def test_a_task_may_ask_only_for_its_container_s_tools(tmp_path, asked):
    said = refusal(tmp_path, {"tools": "python:3.11"}, {"tools": asked})
    assert "w.yaml:2" in said
    assert f"'{asked}', which its container 'c' does not declare" in said


@pytest.mark.parametrize(
    ("volumes", "words"),
    [
        *(([{"name": "v", "mount": at}], "would cover") for at in ("/", "/usr/x", "/opt", "/work")),
        *(([{"name": "v", "mount": at}], "absolute path") for at in ("data", "/data/../etc")),
        ([{"name": "../v", "mount": "/data"}], "ASCII letters"),
        ([{"name": "v"}], "add 'mount'"),
        ([{"name": "v", "mount": "/data", "size": 1}], "unknown"),
        ([{"name": "a", "mount": "/data"}, {"name": "b", "mount": "/data/b"}], "overlap"),
    ],
)
def test_bad_volumes_are_refused(tmp_path, volumes, words):
    assert words in refusal(tmp_path, {"volumes": volumes})


def test_a_workspace_s_volume_lasts_and_a_run_s_goes_when_that_is_archived(cli):
    assert [cli.run(VOLUMES)["result"] for _ in range(2)] == ["1", "2"]
    assert "cannot mount" in cli("run", "workflow.yaml", "--no-sandbox", exits=2).stderr
    local = Installation(cli.home)
    try:
        for retention, kept in ((timedelta(days=1), 2), (timedelta(), 0)):
            archive_old_runs(local.services, retention)
            assert len(list(cli.home.glob("volumes/*/runs/*/kept/f"))) == kept
    finally:
        local.close()
    assert list(cli.home.glob("volumes/*/workspace/cache/n"))


def test_an_agent_that_is_stopped_at_a_limit_is_told_so(cli):
    run = cli.run(
        """
containers: [{id: small, resources: {memory: 64MiB, disk: 4MiB}}]
agents: [{id: any, container: small, command: sh}]
tasks:
  - id: memory
    retry: {attempts: 1}
    prompt: python3 -c 'import sys; sys.tracebacklimit = 0; bytearray(200 << 20)'
  - {id: disk, retry: {attempts: 1}, prompt: "head -c 9000000 /dev/urandom > /tmp/f; sleep 600"}
  - {id: quick, retry: {attempts: 1}, prompt: "head -c 9000000 /dev/urandom > f"}
  - {id: modest, prompt: "head -c 1000000 /dev/urandom > f"}
""",
        exits=1,
    )
    memory, disk, quick, modest = (latest(run, at) for at in ("memory", "disk", "quick", "modest"))
    assert "ran out of memory" in memory["escalation"]["reason"]
    assert "its limit is 64 MiB" in memory["escalation"]["reason"]
    assert all("disk limit of 4 MiB" in at["escalation"]["reason"] for at in (disk, quick))
    assert (memory["failure"], disk["failure"], modest["state"]) == (
        "crashed",
        "crashed",
        "completed",
    )


UNREAD = """
containers: [{id: small, resources: {disk: 1MB}}]
tasks:
  - {id: large, command: yes | head -c 2000000, next_task: unread}
  - id: unread
    container: small
    command: stat -c %b /run/orchestrate/context.json
    next_task: read
  - id: read
    container: small
    command: |
      python3 -c "import json; c = json.load(open('/run/orchestrate/context.json'))
      print(c['result'], 'blocks,', len(c['steps']['large']['result']))"
"""


def test_a_large_result_is_written_only_for_its_reader_and_never_counts_against_disk(cli):
    assert cli.run(UNREAD)["result"] == "0 blocks, 1999999"

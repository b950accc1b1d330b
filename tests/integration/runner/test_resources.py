import os
import sys

import pytest

from orchestrate.local.sandbox.limits import refusal
from orchestrate.model.definitions import Container
from tests.integration.runner.rig import MemoryLink, linux_only, python

pytestmark = linux_only

NOTE = "its limit is 128 MiB. Raise the container's resources.memory.\n"
CORES = "import os; print(sorted(os.sched_getaffinity(0)))"


def run(rig, command, **resources):
    return rig.launch(MemoryLink(command), resources=resources).finished()


def test_memory_is_limited_and_the_log_says_so(rig):
    assert run(rig, python("bytearray(32 << 20)"), memory="128Mi").ending == ("exited", 0)
    link = run(rig, python("bytearray(256 << 20)"), memory="128Mi")
    assert link.ending == ("exited", 1)
    assert link.log.endswith(NOTE)
    assert link.outcome["detail"].endswith(NOTE)


def test_reserved_addresses_do_not_count(rig):
    source = "import mmap; mmap.mmap(-1, 4 << 30, mmap.MAP_PRIVATE, prot=0)"
    assert run(rig, python(source), memory="128Mi").ending == ("exited", 0)


@pytest.mark.parametrize(
    ("command", "resources", "noted"),
    [
        ("exit 134", {"memory": "128Mi"}, True),
        ("echo 'JavaScript heap out of memory' >&2; exit 1", {"memory": "128Mi"}, True),
        ("echo 'no room' >&2; exit 1", {"memory": "128Mi"}, False),
        ("echo MemoryError >&2", {"memory": "128Mi"}, False),
        ("exit 134", {"cpu": 1}, False),
    ],
)
def test_the_limit_is_named_only_when_it_may_be_the_cause(plain, command, resources, noted):
    assert ("resources.memory" in run(plain, command, **resources).log) == noted


def test_cpu_is_rounded_up_and_does_not_stick_to_the_next_command(make_rig, sandbox):
    rig, cores = make_rig(sandbox=sandbox, limit=1), len(os.sched_getaffinity(0))
    wishes = [{"cpu": 0.25}, {}, {"cpu": 1.5}]
    links = [rig.launch(MemoryLink(python(CORES)), resources=wish) for wish in wishes]
    assert [len(link.finished().output.split()) for link in links] == [1, cores, min(2, cores)]


def test_commands_are_spread_over_the_cores(plain):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    command = f"orchestrate-agent checkpoint \"$(python3 -c '{CORES}')\"; sleep 300"
    busy = plain.launch(MemoryLink(command), resources={"cpu": 1}).checkpointed()
    taken = busy.reported("checkpoint")[0]["text"]
    assert taken not in [run(plain, python(CORES), cpu=1).output.strip() for _ in range(5)]


def test_what_cannot_be_enforced_is_refused(monkeypatch):
    limited = Container(id="box", resources={"cpu": 1, "memory": "1Gi"})
    assert refusal(limited) is None
    roomy = Container(id="box", resources={"disk": "30Gi"})
    assert "'box' sets resources.disk" in refusal(roomy, sandbox=False)
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "Remove it, or run the workflow on AWS" in refusal(limited)
    assert refusal(Container(id="box")) is None

from pathlib import Path

import pytest

from orchestrate.local.sandbox.docker_arguments import (
    Traits,
    mount_option,
    run_arguments,
    run_options,
)
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.model.definitions import Container

DOCKER = {"MemoryLimit": True, "CpuCfsQuota": True, "PidsLimit": True, "SecurityOptions": []}
ROOTLESS_DOCKER = {"SecurityOptions": ["name=seccomp,profile=builtin", "name=rootless"]}
PODMAN = {"host": {"security": {"rootless": False}, "cgroupControllers": ["pids"]}}
ROOTLESS_PODMAN = {"host": {"security": {"rootless": True}, "cgroupControllers": []}}
ALWAYS = {"--rm", "--cap-drop=ALL", "--security-opt=no-new-privileges", "--read-only"}
VARYING = ("--user", "--network", "--pids", "--memory", "--cpus")


@pytest.mark.parametrize(
    ("info", "own", "declared", "expected"),
    [
        (DOCKER, 501, {}, "--user=501:501 --network=none --pids-limit=4096"),
        (DOCKER, 0, {"network_policy": "open"}, "--user=1000:1000 --pids-limit=4096"),
        (
            DOCKER,
            501,
            {"network_policy": "open", "resources": {"cpu": 0.5, "memory": "1GiB"}},
            "--user=501:501 --pids-limit=4096 --memory=1024m --memory-swap=1024m --cpus=0.5",
        ),
        (ROOTLESS_DOCKER, 501, {"network_policy": {"allow": "a.com"}}, "--user=0:0 --network=none"),
        (PODMAN, 0, {}, "--user=1000:1000 --network=none --pids-limit=4096"),
        (ROOTLESS_PODMAN, 501, {}, "--user=501:501 --userns=keep-id --network=none"),
    ],
)
def test_the_options(info, own, declared, expected):
    traits, container = Traits.of(info), Container(id="c", env={"KEY": "hush"}, **declared)
    options = run_options(container, traits, traits.user((own, own)), [])
    assert [at for at in options if at.startswith(VARYING)] == expected.split()
    assert set(options) >= ALWAYS
    assert "hush" not in str(options)


@pytest.mark.parametrize(
    ("source", "read_only", "expected"),
    [
        ("/a b:c", False, "--mount=type=bind,source=/a b:c,target=/work"),
        ('/a,"b', True, '--mount=type=bind,"source=/a,""b",target=/work,readonly'),
    ],
)
def test_a_mount(source, read_only, expected):
    assert mount_option(Mount(Path(source), Path("/work"), read_only)) == expected


@pytest.mark.parametrize(
    ("info", "kernel"),
    [
        ({"KernelVersion": "6.8.0", "DefaultRuntime": "runc"}, "6.8.0"),
        ({"KernelVersion": "6.8.0", "DefaultRuntime": "runsc"}, None),
        ({"host": PODMAN["host"] | {"kernel": "6.8.0", "ociRuntime": {"name": "crun"}}}, "6.8.0"),
        (PODMAN, None),
    ],
)
def test_the_kernel_is_known_only_under_a_runtime_that_brings_none(info, kernel):
    assert Traits.of(info).kernel == kernel


def test_a_container_is_labelled_and_runs_the_bridge():
    assert run_arguments("n", Path("/s"), ["--rm"], "img:1") == [
        *("run", "--name=n", "--label=orchestrate.scratch=/s", "--rm", "--entrypoint=python3"),
        *("img:1", "-IS", "/opt/orchestrate/bin/.bridge.py"),
        *("/run/orchestrate-sockets/socket", "/run/orchestrate-sockets/proxy"),
    ]

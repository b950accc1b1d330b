"""Builds the command lines for Docker and Podman. They differ only in how the user is mapped."""

import errno
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from orchestrate.local.sandbox.root import HOSTNAME, PROGRAMS, USER_ID
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.model.definitions import Container
from orchestrate.model.network import NetworkPolicy
from orchestrate.runner.process.confinement import INSIDE, Invocation
from orchestrate.runner.process.environment import ENTRY_BYTES
from orchestrate.runner.scripts.agent_cli import SOCKET_VARIABLE
from orchestrate.runner.scripts.relay import SOCKET_NAME

LABEL = "orchestrate.scratch"
BRIDGE = ".bridge.py"
SOCKETS = Path("/run/orchestrate-sockets")
BRIDGED = (INSIDE.socket.name, SOCKET_NAME)
MAX_PROCESSES = 4096
# These are blanked: both engines would pass in the host's values, which may hold a password.
_PROXIES = ("http_proxy", "https_proxy", "ftp_proxy", "all_proxy", "no_proxy")


@dataclass(frozen=True)
class Traits:
    """What kind of container engine this is, and which limits it can enforce."""

    rootless: bool
    limits: frozenset[str]  # which of memory, cpu and pids it enforces; it ignores the rest
    podman: bool
    kernel: str | None  # the release that its containers run on; None if they may have their own

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> Self:
        """Read the traits from `info`. The program's name is no guide: `docker` may be Podman."""
        if host := info.get("host"):
            kernel = _kernel(host.get("kernel"), host.get("ociRuntime", {}).get("name"))
            limits = frozenset(host["cgroupControllers"])
            return cls(host["security"]["rootless"], limits, True, kernel)
        flags = {"memory": "MemoryLimit", "cpu": "CpuCfsQuota", "pids": "PidsLimit"}
        limits = frozenset(name for name, flag in flags.items() if info.get(flag))
        kernel = _kernel(info.get("KernelVersion"), info.get("DefaultRuntime"))
        return cls("name=rootless" in (info.get("SecurityOptions") or ()), limits, False, kernel)

    def user(self, own: tuple[int, int]) -> tuple[int, int]:
        """Return the container's user and group that can write to a runner's folders.

        `own` is the runner's user and group.
        """
        if self.rootless and not self.podman:
            return 0, 0  # rootless Docker maps root to the runner's own user
        return own if own[0] else (USER_ID, USER_ID)


def _kernel(release: str | None, runtime: str | None) -> str | None:
    # Other runtimes, such as gVisor and Kata, put a kernel of their own under the container.
    return release if runtime in ("runc", "crun") else None


def mount_option(mount: Mount) -> str:
    fields = ["type=bind", f"source={mount.source}", f"target={mount.target}"]
    fields += ["readonly"] if mount.read_only else []
    # The engines read this as a line of CSV, and a path may hold a comma.
    return "--mount=" + ",".join(map(_csv, fields))


def _csv(field: str) -> str:
    return '"' + field.replace('"', '""') + '"' if set(field) & set(',"\n') else field


def run_options(
    container: Container, traits: Traits, user: tuple[int, int], mounts: Sequence[Mount]
) -> list[str]:
    options = [
        *("--rm", "--interactive", "--pull=never", "--no-healthcheck", "--log-driver=none"),
        *("--cap-drop=ALL", "--security-opt=no-new-privileges", "--read-only"),
        "--security-opt=label=disable",  # SELinux would refuse the folders, or have them relabelled
        f"--user={user[0]}:{user[1]}",
        f"--hostname={HOSTNAME}",
        f"--tmpfs={SOCKETS}:mode=1777",
        *(f"--env={variable}=" for name in _PROXIES for variable in (name, name.upper())),
        *map(mount_option, mounts),
    ]
    if traits.podman and traits.rootless:
        options.append("--userns=keep-id")
    if container.network_policy is not NetworkPolicy.OPEN:
        options.append("--network=none")
    if "pids" in traits.limits:
        options.append(f"--pids-limit={MAX_PROCESSES}")
    if memory := container.resources.memory:
        options += [f"--memory={memory}m", f"--memory-swap={memory}m"]
    if cpu := container.resources.cpu:
        options.append(f"--cpus={cpu:g}")
    return options


def run_arguments(name: str, scratch: Path, options: Sequence[str], image: str) -> list[str]:
    """Return the arguments that start a container with only the bridge. `exec` adds the command."""
    return [
        *("run", f"--name={name}", f"--label={LABEL}={scratch}", *options),
        *("--entrypoint=python3", image, "-IS", str(PROGRAMS / BRIDGE)),
        *(str(SOCKETS / socket) for socket in BRIDGED),
    ]


def exec_arguments(name: str) -> list[str]:
    """Return the arguments that run a `script` in the container.

    The script is read from standard input, so that no command line shows a variable's value.
    """
    shell = ("env", "-i", "/bin/sh", "-c", 'eval "$(cat)"')
    return ["exec", "--interactive", f"--workdir={INSIDE.work}", name, *shell]


def script(invocation: Invocation) -> bytes:
    """Return a shell script that sets the variables and runs the command.

    A null byte or an overlong argument raises as starting a process would. A shell would drop the
    byte, or fail obscurely.
    """
    if any(b"\0" in word for word in invocation.command):
        raise ValueError("embedded null byte")
    if any(len(word) >= ENTRY_BYTES for word in invocation.command):
        raise OSError(errno.E2BIG, "an argument is too long")
    env = {**invocation.env, SOCKET_VARIABLE.encode(): bytes(SOCKETS / INSIDE.socket.name)}
    lines = [b"export %s=%s" % (name, _quoted(value)) for name, value in env.items()]
    command = b" ".join(map(_quoted, invocation.command))
    return b"\n".join([*lines, b"exec %s <%s" % (command, _quoted(bytes(invocation.stdin)))])


def _quoted(word: bytes) -> bytes:
    return shlex.quote(word.decode("latin-1")).encode("latin-1")

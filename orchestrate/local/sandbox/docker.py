"""The container's real image, on Docker or Podman. Each command has a container of its own."""

import os
import pkgutil
import socket
import subprocess
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from orchestrate.errors import Refused
from orchestrate.local.sandbox import docker_arguments as arguments
from orchestrate.local.sandbox.docker_arguments import BRIDGE, BRIDGED
from orchestrate.local.sandbox.docker_engine import Engine
from orchestrate.local.sandbox.gpus import engine_options
from orchestrate.local.sandbox.root import PROGRAMS
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.model.definitions import Container
from orchestrate.runner.agent_api.agent_socket import shortened
from orchestrate.runner.process.confinement import (
    INSIDE,
    SEARCH_PATH,
    Confinement,
    Invocation,
    Layout,
    Process,
    RunnerError,
)
from orchestrate.runner.process.programs import install_agent, write_script
from orchestrate.runner.scripts.bridge import READY, Bridge

DEFAULT_IMAGE = "public.ecr.aws/docker/library/python:3.13-slim"  # as on AWS
IMAGE_PATH = "ORCHESTRATE_IMAGE_PATH"
START_SECONDS = 120.0
END_SECONDS = 10.0


class Docker:
    def __init__(self, folder: Path, engine: str, gpus: Sequence[Path] = ()) -> None:
        """`folder` is new, lies in this process's scratch folder, and holds what attempts share."""
        self._folder = folder
        self._gpus = gpus
        self._engine = Engine(engine, folder.parent)
        self._user = user, group = self._engine.traits.user((os.getuid(), os.getgid()))
        programs = folder / "bin"
        programs.mkdir(parents=True)
        install_agent(programs, seen_as=PROGRAMS, python=PROGRAMS / ".python")
        # The image's own, whatever PATH the container declares.
        write_script(programs / ".python", f'exec "$(PATH=${IMAGE_PATH}; command -v python3)" "$@"')
        bridge = pkgutil.get_data("orchestrate.runner.scripts", "bridge.py")
        (programs / BRIDGE).write_bytes(bridge or b"")
        # git and ssh refuse a user who has no name.
        (folder / "passwd").write_text(f"agent:x:{user}:{group}:Agent:{INSIDE.home}:/bin/sh\n")
        for path in folder.rglob("*"):
            path.chmod(0o755)

    def confine(self, folder: Path, container: Container, volumes: Sequence[Mount]) -> Confinement:
        engine = self._engine
        for name in ("memory", "cpu"):
            if getattr(container.resources, name) and name not in engine.traits.limits:
                raise Refused(
                    f"{engine.name} cannot enforce resources.{name} on this machine. Remove it, "
                    f"or give {engine.name} the {name} controller of cgroup v2."
                )
        image = container.image or DEFAULT_IMAGE
        entries = (entry.partition("=") for entry in engine.environment_of(image))
        variables = {b"PATH": SEARCH_PATH.encode()} | {
            name.encode(): value.encode()
            for name, _, value in entries
            if name.isascii() and name.isidentifier()
        }
        for volume in volumes if os.getuid() == 0 and self._user[0] != 0 else ():
            os.chown(volume.source, *self._user)
        variables[IMAGE_PATH.encode()] = variables[b"PATH"]
        outside = Layout.under(folder)
        mounts = [
            Mount(outside.work, INSIDE.work),
            Mount(outside.home, INSIDE.home),
            Mount(outside.temp, INSIDE.temp),
            Mount(outside.control, INSIDE.control, read_only=True),
            Mount(outside.outputs, INSIDE.outputs),
            *volumes,
            Mount(self._folder / "bin", PROGRAMS, read_only=True),
            Mount(self._folder / "passwd", Path("/etc/passwd"), read_only=True),
        ]
        options = arguments.run_options(container, engine.traits, self._user, mounts)
        options += engine_options(self._gpus, podman=engine.traits.podman)
        scratch, memory = self._folder.parents[1], container.resources.memory
        return _Contained(engine, scratch, image, options, self._user, outside, variables, memory)


@dataclass(frozen=True)
class _Contained:
    engine: Engine
    scratch: Path
    image: str
    options: Sequence[str]
    user: tuple[int, int]
    outside: Layout
    variables: Mapping[bytes, bytes]
    memory: int | None
    inside: Layout = INSIDE
    programs: Path = PROGRAMS

    def start(self, invocation: Invocation) -> Process:
        if os.getuid() == 0 and self.user[0] != 0:
            self._hand_over()
        name, script = self.engine.new_container_name(), arguments.script(invocation)
        with ExitStack() as cleanup:
            self._hold(name, cleanup)
            popen = subprocess.Popen(
                [self.engine.program, *arguments.exec_arguments(name)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if invocation.has_result else subprocess.STDOUT,
                start_new_session=True,
            )
            assert popen.stdin
            with suppress(BrokenPipeError), popen.stdin:  # its exit code and its log say why
                popen.stdin.write(script)
            return _ContainedProcess(popen, self.engine, name, cleanup.pop_all())

    def _hand_over(self) -> None:
        """The agent is never root, so a runner that is must give it the folders."""
        for top in (self.outside.work, self.outside.home, self.outside.temp, self.outside.control):
            os.chown(top, *self.user)
            for folder, folders, files in os.walk(top):
                for name in (*folders, *files):
                    os.chown(Path(folder, name), *self.user, follow_symlinks=False)

    def _hold(self, name: str, cleanup: ExitStack) -> None:
        """Start the container, and carry its sockets until `cleanup` is closed."""
        command = arguments.run_arguments(name, self.scratch, self.options, self.image)
        with tempfile.TemporaryFile() as complaints:
            holder = subprocess.Popen(
                [self.engine.program, *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=complaints,
                start_new_session=True,
            )
            assert holder.stdin and holder.stdout
            cleanup.callback(_release, holder)
            patience = threading.Timer(START_SECONDS, holder.kill)
            patience.start()
            greeting = holder.stdout.read(len(READY))
            patience.cancel()
            if greeting != READY:
                complaints.seek(0)
                said = " ".join(complaints.read().decode(errors="replace").split())[-500:]
                raise RunnerError(
                    f"{self.engine.name} did not start {self.image} ({said or 'no answer'}). The "
                    "image needs /bin/sh and python3 3.9 or later, and the engine must be able to "
                    "mount the data folder."
                )
        bridge = Bridge(holder.stdout, holder.stdin)
        threading.Thread(
            target=bridge.serve, args=[self._reach], name="bridge", daemon=True
        ).start()

    def _reach(self, name: str) -> socket.socket | None:
        if name not in BRIDGED:
            return None
        connection = socket.socket(socket.AF_UNIX)
        try:
            with shortened(self.outside.control / name) as address:
                connection.connect(address)
        except OSError:
            connection.close()
            return None
        return connection


def _release(holder: subprocess.Popen[bytes]) -> None:
    assert holder.stdin and holder.stdout
    with suppress(OSError):
        holder.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        holder.wait(END_SECONDS)  # it is removing the container
    holder.kill()
    holder.wait()
    holder.stdout.close()


class _ContainedProcess(Process):
    """`popen` is only the engine's client, and a signal to it would not reach the command."""

    def __init__(
        self, popen: subprocess.Popen[bytes], engine: Engine, name: str, cleanup: ExitStack
    ) -> None:
        super().__init__(popen)
        self._engine = engine
        self._name = name
        self._cleanup = cleanup
        self._killed = False

    def terminate(self) -> None:
        self._engine.terminate(self._name)

    def kill(self) -> None:
        if not self._killed:
            self._killed = True
            self._engine.kill(self._name)
            self.popen.kill()

    def close(self) -> None:
        with self._cleanup:
            super().close()

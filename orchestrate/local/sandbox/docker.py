"""Runs commands in the container's real image, on Docker or Podman: one container per command."""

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
from orchestrate.runner.agent_api.agent_socket import short_socket_path
from orchestrate.runner.process.confinement import (
    INSIDE,
    SEARCH_PATH,
    Confinement,
    Invocation,
    Layout,
    Process,
    RunnerError,
)
from orchestrate.runner.process.programs import install_agent, with_drain, write_script
from orchestrate.runner.scripts.bridge import READY, Bridge

DEFAULT_IMAGE = "public.ecr.aws/docker/library/python:3.13-slim"  # as on AWS
IMAGE_PATH = "ORCHESTRATE_IMAGE_PATH"
START_SECONDS = 120.0
END_SECONDS = 10.0


class Docker:
    def __init__(self, folder: Path, engine: str, gpus: Sequence[Path] = ()) -> None:
        """Connect to the engine, and write the files that all attempts share to `folder`.

        `folder` must be new, and lie in this process's scratch folder.
        """
        self._folder = folder
        self._gpus = gpus
        self._engine = Engine(engine, folder.parent)
        self._user = user, group = self._engine.traits.user((os.getuid(), os.getgid()))
        programs = folder / "bin"
        programs.mkdir(parents=True)
        install_agent(programs, seen_as=PROGRAMS, python=PROGRAMS / ".python")
        # `.python` runs the image's own Python, whatever PATH the container declares.
        write_script(programs / ".python", f'exec "$(PATH=${IMAGE_PATH}; command -v python3)" "$@"')
        bridge = pkgutil.get_data("orchestrate.runner.scripts", "bridge.py")
        (programs / BRIDGE).write_bytes(bridge or b"")
        # git and ssh refuse a user who has no name.
        (folder / "passwd").write_text(f"agent:x:{user}:{group}:Agent:{INSIDE.home}:/bin/sh\n")
        for path in folder.rglob("*"):
            path.chmod(0o755)

    def confine(self, folder: Path, container: Container, volumes: Sequence[Mount]) -> Confinement:
        """Return the confinement for one attempt, whose files are in `folder`."""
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

    @property
    def shares_kernel(self) -> bool:
        return self.engine.traits.kernel == os.uname().release

    def start(self, invocation: Invocation) -> Process:
        if os.getuid() == 0 and self.user[0] != 0:
            self._chown_to_agent()
        name = self.engine.new_container_name()
        script = arguments.script(with_drain(invocation, self.programs))
        with ExitStack() as cleanup:
            self._start_container(name, cleanup)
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
            return _DockerProcess(popen, self.engine, name, cleanup.pop_all())

    def _chown_to_agent(self) -> None:
        """Give the attempt's folders to the agent's user. Needed when the runner is root."""
        for top in (self.outside.work, self.outside.home, self.outside.temp, self.outside.control):
            os.chown(top, *self.user)
            for folder, folders, files in os.walk(top):
                for name in (*folders, *files):
                    os.chown(Path(folder, name), *self.user, follow_symlinks=False)

    def _start_container(self, name: str, cleanup: ExitStack) -> None:
        """Start the container, and forward its sockets until `cleanup` is closed."""
        command = arguments.run_arguments(name, self.scratch, self.options, self.image)
        with tempfile.TemporaryFile() as stderr_file:
            client = subprocess.Popen(
                [self.engine.program, *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=stderr_file,
                start_new_session=True,
            )
            assert client.stdin and client.stdout
            cleanup.callback(_stop_container, client)
            timeout = threading.Timer(START_SECONDS, client.kill)
            timeout.start()
            greeting = client.stdout.read(len(READY))
            timeout.cancel()
            if greeting != READY:
                stderr_file.seek(0)
                detail = " ".join(stderr_file.read().decode(errors="replace").split())[-500:]
                raise RunnerError(
                    f"{self.engine.name} did not start {self.image} ({detail or 'no answer'}). The "
                    "image needs /bin/sh and python3 3.9 or later, and the engine must be able to "
                    "mount the data folder."
                )
        bridge = Bridge(client.stdout, client.stdin)
        threading.Thread(
            target=bridge.serve, args=[self._connect], name="bridge", daemon=True
        ).start()

    def _connect(self, name: str) -> socket.socket | None:
        if name not in BRIDGED:
            return None
        connection = socket.socket(socket.AF_UNIX)
        try:
            with short_socket_path(self.outside.control / name) as address:
                connection.connect(address)
        except OSError:
            connection.close()
            return None
        return connection


def _stop_container(client: subprocess.Popen[bytes]) -> None:
    assert client.stdin and client.stdout
    with suppress(OSError):
        client.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        client.wait(END_SECONDS)  # the client is removing the container
    client.kill()
    client.wait()
    client.stdout.close()


class _DockerProcess(Process):
    """A command in a container.

    Signals go through the engine: `popen` is only its client, and would not pass them on.
    """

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

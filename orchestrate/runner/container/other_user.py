"""Confinement inside a container, where there are no namespaces to make: another user."""

from __future__ import annotations

import json
import os
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO

from orchestrate.runner.container import account, image_folders, kernel
from orchestrate.runner.process.confinement import (
    INSIDE,
    SEARCH_PATH,
    Invocation,
    Layout,
    Process,
    RunnerError,
)
from orchestrate.runner.process.programs import install_agent

OWN = Path("/run/orchestrate-runner")
WITHHELD = (b"AWS_", b"ECS_", b"ORCHESTRATE_")
TASK_ROLE = b"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
MACHINES_PID_NAMESPACE = "pid:[4026531836]"  # the kernel gives the first one a fixed number
DYING_SECONDS = 5.0

# The shell finds the program on the command's own PATH, and gives 127 if there is none.
LEADER = 'exec <"$1"; shift; exec "$@"'


class OtherUser:
    """Takes the container over, or raises. The folders become the agent's at its first command."""

    # Files are unpacked in an empty folder, so that nothing is written through an image's link.
    outside = Layout(OWN / "work", OWN / "home", OWN / "tmp", INSIDE.control)
    inside = INSIDE
    programs = OWN / "bin"

    def __init__(self, environment: Mapping[bytes, bytes], *, network: bool) -> None:
        _require_a_container()
        self.variables = {b"PATH": SEARCH_PATH.encode()} | {
            name: value for name, value in environment.items() if not name.startswith(WITHHELD)
        }
        if b"ORCHESTRATE_MODEL_ROLE" in environment and TASK_ROLE in environment:
            self.variables[TASK_ROLE] = environment[TASK_ROLE]
        self.memory = int(environment.get(b"ORCHESTRATE_MEMORY", 0)) or None
        self._network = network
        self._handed_over = False
        os.umask(0o022)
        os.chdir("/")
        self._account = account.find_or_add(INSIDE.home)
        self._guard_python()
        self._make_folders()
        for mount, read_only in json.loads(environment.get(b"ORCHESTRATE_SCRATCH", b"{}")).items():
            self._make_scratch(Path(mount), read_only=read_only)
        self._probe()

    def start(self, invocation: Invocation) -> Process:
        if not self._handed_over:
            self._hand_over()
            self._handed_over = True
        return self._spawn(invocation)

    def _guard_python(self) -> None:
        """Python loads modules as late as it needs them, and they would run as root."""
        library = Path(os.__file__).parent
        if self._agent_can_change(library):
            raise RunnerError(
                f"the agent could change {library}, which the runner loads as root. Put a python3 "
                f"that only root can change first on PATH, outside {INSIDE.work} and {INSIDE.home}."
            )
        sys.path[:] = [entry for entry in sys.path if not self._agent_can_change(Path(entry))]

    def _agent_can_change(self, path: Path) -> bool:
        for folder in (path, *path.parents, path.resolve(), *path.resolve().parents):
            if folder in (INSIDE.work, INSIDE.home):
                return True
            if folder.is_dir():
                status = folder.stat()
                group = stat.S_IWGRP if status.st_gid == self._account.group else 0
                shared = status.st_mode & (stat.S_IWOTH | group)
                sticky = status.st_mode & stat.S_ISVTX
                if status.st_uid == self._account.user or (shared and not sticky):
                    return True
        return False

    def _make_folders(self) -> None:
        image_folders.keep_for_root(OWN.parent, 0o755)
        image_folders.keep_for_root(INSIDE.temp, 0o1777)
        for folder in (INSIDE.work, INSIDE.home):
            image_folders.ensure(folder)
        for folder in (OWN, INSIDE.control):
            image_folders.remove(folder)
        self.programs.mkdir(parents=True)
        install_agent(self.programs, seen_as=self.programs, python=Path(sys.executable))

    def _make_scratch(self, folder: Path, *, read_only: bool) -> None:
        """A volume that lasts for one attempt. As a mount would, it hides what the image has."""
        if folder.parent.resolve() != folder.parent:
            raise RunnerError(f"the image has a link above {folder}. Mount the volume elsewhere.")
        image_folders.remove(folder)
        folder.mkdir(parents=True)
        if not read_only:
            image_folders.give(folder, self._account)

    def _probe(self) -> None:
        """Everything that a command needs is tried once, while there is still time to refuse."""
        source = b"print(open('/proc/self/status').read())"
        command = [os.fsencode(sys.executable), b"-IS", b"-c", source]
        invocation = Invocation(command, self.variables, Path(os.devnull), has_result=False)
        try:
            with closing(self._spawn(invocation)) as process:
                said = process.popen.communicate()[0].decode(errors="replace")
        except OSError as error:
            raise RunnerError(
                f"no command starts as another user ({error}). The image needs /bin/sh, and the "
                "container Docker's default capabilities."
            ) from error
        if process.popen.returncode:
            raise RunnerError(
                f"the agent cannot run {sys.executable} ({said.strip()}), which orchestrate-agent "
                "needs. Install python3 where every user can read it."
            )
        if f"CapPrm:\t{0:016}" not in said:
            raise RunnerError(
                "another user keeps root's capabilities. Start the container without securebits."
            )

    def _hand_over(self) -> None:
        image_folders.lay_over(self.outside.work, INSIDE.work)
        # From now on the runner finds the agent's own folder there, as it does outside a sandbox.
        image_folders.remove(self.outside.work)
        self.outside.work.symlink_to(INSIDE.work)
        for folder in (INSIDE.work, INSIDE.home, INSIDE.outputs):
            image_folders.give(folder, self._account)
        INSIDE.control.chmod(0o755)
        INSIDE.socket.chmod(0o666)

    def _spawn(self, invocation: Invocation) -> Process:
        with ExitStack() as writers, ExitStack() as on_error:

            def pipe() -> tuple[IO[bytes], int]:
                reader, writer = os.pipe()
                writers.callback(os.close, writer)
                file = on_error.enter_context(os.fdopen(reader, "rb"))
                os.fchown(writer, *self._account)  # or it could not be opened as /dev/stdout
                return file, writer

            output, stdout = pipe()
            log, stderr = pipe() if invocation.has_result else (None, stdout)
            popen = kernel.restricted(
                lambda: subprocess.Popen(
                    ["/bin/sh", "-c", LEADER, "orchestrate", invocation.stdin, *invocation.command],
                    cwd=INSIDE.work,
                    env=invocation.env,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    user=self._account.user,
                    group=self._account.group,
                    extra_groups=[],
                    start_new_session=True,
                ),
                network=self._network,
            )
            on_error.pop_all()
        popen.stdout, popen.stderr = output, log
        return _UserProcesses(popen, self._account.user)


def _require_a_container() -> None:
    # Anywhere else, taking over /work and killing a user's processes would do harm.
    if str(Path("/proc/self/ns/pid").readlink()) == MACHINES_PID_NAMESPACE:
        raise RunnerError("this is not a container. Start the runner as a container's entry point.")
    if os.geteuid() != 0:
        raise RunnerError("the runner is not root, so it cannot change user. Start it as user 0.")


class _UserProcesses(Process):
    """A command is every process of the agent's user, whatever its group or session."""

    def __init__(self, popen: subprocess.Popen[bytes], user: int) -> None:
        super().__init__(popen)
        self._user = user

    def terminate(self) -> None:
        kernel.signal_user(self._user, signal.SIGTERM)

    def kill(self) -> None:
        kernel.signal_user(self._user, signal.SIGKILL)

    def close(self) -> None:
        super().close()
        # Until they have died they hold their ports and locks, which the next command may want.
        deadline = time.monotonic() + DYING_SECONDS
        while self._any_left() and time.monotonic() < deadline:
            time.sleep(0.005)

    def _any_left(self) -> bool:
        statuses = map(_status, Path("/proc").glob("[0-9]*"))
        owner = b"\nUid:\t%d\t" % self._user
        return any(owner in status and b"\nState:\tZ" not in status for status in statuses)


def _status(process: Path) -> bytes:
    try:
        return (process / "status").read_bytes()
    except OSError:
        return b""

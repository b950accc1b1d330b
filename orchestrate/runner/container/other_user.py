"""Confines the agent inside a container, where namespaces are unavailable, as a separate user."""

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
from orchestrate.runner.process.programs import install_agent, with_drain

STAGING = Path("/run/orchestrate-runner")
HIDDEN_PREFIXES = (b"AWS_", b"ECS_", b"ORCHESTRATE_")
TASK_ROLE = b"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
MACHINES_PID_NAMESPACE = "pid:[4026531836]"  # the kernel gives the first one a fixed number
EXIT_WAIT_SECONDS = 5.0

# The shell finds the program on the command's own PATH, and gives 127 if there is none.
LAUNCH = 'exec <"$1"; shift; exec "$@"'


class OtherUser:
    """A `Confinement` that runs commands as an unprivileged user.

    The constructor prepares the container, or raises. The agent gets ownership of its folders when
    its first command starts.
    """

    # Files are unpacked in an empty folder, so that nothing is written through an image's link.
    outside = Layout(STAGING / "work", STAGING / "home", STAGING / "tmp", INSIDE.control)
    inside = INSIDE
    programs = STAGING / "bin"
    shares_kernel = True

    def __init__(self, environment: Mapping[bytes, bytes], *, network: bool) -> None:
        _require_a_container()
        self.variables = {b"PATH": SEARCH_PATH.encode()} | {
            name: value
            for name, value in environment.items()
            if not name.startswith(HIDDEN_PREFIXES)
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
        return self._spawn(with_drain(invocation, self.programs))

    def _guard_python(self) -> None:
        """Refuse a Python library that the agent could change, and drop such search paths.

        Python imports some modules late, and they would run as root.
        """
        library = Path(os.__file__).parent
        if self._agent_can_change(library):
            raise RunnerError(
                f"the agent could change {library}, which the runner loads as root. Put a python3 "
                f"that only root can change first on PATH, outside {INSIDE.work} and {INSIDE.home}."
            )
        sys.path[:] = [entry for entry in sys.path if not self._agent_can_change(Path(entry))]
        folders = map(Path, os.get_exec_path())  # the runner looks for git there
        trusted = (at for at in folders if at.is_absolute() and not self._agent_can_change(at))
        os.environ["PATH"] = os.pathsep.join(map(str, trusted))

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
        image_folders.own_as_root(STAGING.parent, 0o755)
        image_folders.own_as_root(INSIDE.temp, 0o1777)
        for folder in (INSIDE.work, INSIDE.home):
            image_folders.ensure(folder)
        for folder in (STAGING, INSIDE.control):
            image_folders.remove(folder)
        self.programs.mkdir(parents=True)
        install_agent(self.programs, seen_as=self.programs, python=Path(sys.executable))

    def _make_scratch(self, folder: Path, *, read_only: bool) -> None:
        """Create a volume for one attempt. Like a mount, it hides what the image has there."""
        if folder.parent.resolve() != folder.parent:
            raise RunnerError(f"the image has a link above {folder}. Mount the volume elsewhere.")
        image_folders.remove(folder)
        folder.mkdir(parents=True)
        if not read_only:
            image_folders.chown_tree(folder, self._account)

    def _probe(self) -> None:
        """Run a trial command as the agent, so that an unsuitable container fails early."""
        source = b"print(open('/proc/self/status').read())"
        command = [os.fsencode(sys.executable), b"-IS", b"-c", source]
        invocation = Invocation(command, self.variables, Path(os.devnull), has_result=False)
        try:
            with closing(self._spawn(invocation)) as process:
                output = process.popen.communicate()[0].decode(errors="replace")
        except OSError as error:
            raise RunnerError(
                f"no command starts as another user ({error}). The image needs /bin/sh, and the "
                "container Docker's default capabilities."
            ) from error
        if process.popen.returncode:
            raise RunnerError(
                f"the agent cannot run {sys.executable} ({output.strip()}), which "
                "orchestrate-agent needs. Install python3 where every user can read it."
            )
        if f"CapPrm:\t{0:016}" not in output:
            raise RunnerError(
                "another user keeps root's capabilities. Start the container without securebits."
            )

    def _hand_over(self) -> None:
        """Move the prepared files into place, and make the agent the owner of its folders."""
        image_folders.merge_into(self.outside.work, INSIDE.work)
        # Link the staging path to the agent's folder, where a snapshot is later read from.
        image_folders.remove(self.outside.work)
        self.outside.work.symlink_to(INSIDE.work)
        for folder in (INSIDE.work, INSIDE.home, INSIDE.outputs):
            image_folders.chown_tree(folder, self._account)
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
                    ["/bin/sh", "-c", LAUNCH, "orchestrate", invocation.stdin, *invocation.command],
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
    """A command's processes: all those of the agent's user, whatever their group or session."""

    def __init__(self, popen: subprocess.Popen[bytes], user: int) -> None:
        super().__init__(popen)
        self._user = user

    def terminate(self) -> None:
        kernel.signal_user(self._user, signal.SIGTERM)

    def kill(self) -> None:
        kernel.signal_user(self._user, signal.SIGKILL)

    def close(self) -> None:
        super().close()
        # Killed processes hold their ports and locks until they exit. So wait for that.
        deadline = time.monotonic() + EXIT_WAIT_SECONDS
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

"""Runs commands as plain processes: a clean environment and fresh folders, but no isolation."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrate.errors import Refused
from orchestrate.local.sandbox.harness_mounts import mounts_for
from orchestrate.local.sandbox.limits import Limits
from orchestrate.local.sandbox.volumes import Mount
from orchestrate.model.definitions import Container
from orchestrate.runner.process.confinement import (
    SEARCH_PATH,
    Confinement,
    Invocation,
    Layout,
    Process,
)
from orchestrate.runner.process.programs import THEN_DRAIN, install_agent, write_script

HOMEBREW = "/opt/homebrew/bin"

# The process group's leader. Its standard input is a pipe that nobody writes to, which closes when
# the runner dies, even by SIGKILL. A background shell waits for that, and kills the group.
LEADER = f"""
exec 3<&0 <"$1"
orchestrate_programs=$2
shift 2
(trap '' HUP INT TERM; read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 &
trap 'orchestrate_stopping=yes' TERM
(exec "$@" 3<&-)
{THEN_DRAIN}
{{ kill -s KILL $!; wait $!; }} 2>/dev/null
exit "$1"
"""


class Processes:
    def __init__(self, folder: Path) -> None:
        """Write the programs that all attempts share to `folder`, which must be new."""
        if os.pathsep in str(folder):
            raise Refused(
                f"The path {folder} holds a colon, so orchestrate-agent cannot be put on PATH. "
                "Set ORCHESTRATE_HOME to a folder without one."
            )
        self._programs = folder
        self._limits = Limits()
        search_path = f"{HOMEBREW}:{SEARCH_PATH}" if sys.platform == "darwin" else SEARCH_PATH
        self._variables = {b"PATH": search_path.encode()}
        python = Path(sys.executable).resolve()
        folder.mkdir()
        install_agent(folder, seen_as=folder, python=python)
        if not shutil.which("python3", path=search_path):
            write_script(folder / "python3", f'exec {shlex.quote(str(python))} "$@"')

    def confine(self, folder: Path, container: Container, volumes: Sequence[Mount]) -> Confinement:
        """Return the confinement for one attempt, whose files are in `folder`."""
        assert not volumes, "limits.refusal rejects volumes without a sandbox"
        variables = self._variables | mounts_for(container, sandbox=False).environment
        plain = _Unconfined(Layout.under(folder), self._programs, variables)
        return self._limits.apply(plain, container.resources)


@dataclass(frozen=True)
class _Unconfined:
    outside: Layout
    programs: Path
    variables: Mapping[bytes, bytes]
    memory: None = None
    shares_kernel: bool = True

    @property
    def inside(self) -> Layout:
        return self.outside

    def start(self, invocation: Invocation) -> Process:
        return Process(
            subprocess.Popen(
                [
                    *("/bin/sh", "-c", LEADER, "orchestrate", invocation.stdin, self.programs),
                    *invocation.command,
                ],
                cwd=self.outside.work,
                env=invocation.env,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE if invocation.has_result else subprocess.STDOUT,
                start_new_session=True,
            )
        )

"""The interface between the runner and a sandbox or container that starts its commands."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from orchestrate.harnesses.briefing import ABRIDGED_CONTEXT

SEARCH_PATH = "/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin"


class RunnerError(Exception):
    """The runner cannot continue. The message becomes the detail of a lost attempt."""


@dataclass(frozen=True)
class Layout:
    """The folders of one attempt. Of `control`, the agent writes only to `outputs`."""

    work: Path
    home: Path
    temp: Path
    control: Path

    @classmethod
    def under(cls, root: Path) -> Layout:
        return cls(root / "work", root / "home", root / "tmp", root / "control")

    @property
    def context(self) -> Path:
        return self.control / "context.json"

    @property
    def abridged_context(self) -> Path:
        return self.control / ABRIDGED_CONTEXT

    @property
    def prompt(self) -> Path:
        return self.control / "prompt"

    @property
    def socket(self) -> Path:
        return self.control / "socket"

    @property
    def inputs(self) -> Path:
        return self.control / "inputs"

    @property
    def outputs(self) -> Path:
        return self.control / "outputs"

    @property
    def checkout(self) -> Path:
        """The runner's files for a checkout, which the next four are in."""
        return self.control / "checkout"

    @property
    def history(self) -> Path:
        return self.checkout / "history.git"

    @property
    def plan(self) -> Path:
        return self.checkout / "plan.json"

    @property
    def index(self) -> Path:
        return self.checkout / "index"

    @property
    def overlay(self) -> Path:
        return self.checkout / "files"

    @property
    def given(self) -> tuple[Path, ...]:
        """What the runner hands to the commands, for them to read."""
        return self.context, self.abridged_context, self.prompt, self.inputs, self.checkout

    def create(self) -> None:
        for folder in (self.work, self.home, self.temp, self.control, self.outputs):
            folder.mkdir(mode=0o700, parents=True)
        self.inputs.mkdir()


INSIDE = Layout(Path("/work"), Path("/home/agent"), Path("/tmp"), Path("/run/orchestrate"))
"""The folders that a command sees, in the local sandbox and in a container alike."""


@dataclass(frozen=True)
class Invocation:
    """A command to start, with its environment and standard input."""

    command: Sequence[bytes]
    env: Mapping[bytes, bytes]
    stdin: Path  # as the command sees it
    has_result: bool  # without one, standard output joins the log
    watch_disk: bool = True  # whether `resources.disk` applies, where it is measured


class Process:
    """A started command and all that it starts: here, the process group that `popen` leads.

    `popen.stdout` is a pipe. So is `popen.stderr` if the invocation has a result.
    """

    def __init__(self, popen: subprocess.Popen[bytes]) -> None:
        self.popen = popen

    def terminate(self) -> None:
        self._signal_group(signal.SIGTERM)

    def kill(self) -> None:
        """Kill the process group. This is also called after `popen` ends, to kill its leftovers."""
        self._signal_group(signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        self.popen.wait()
        for pipe in (self.popen.stdin, self.popen.stdout, self.popen.stderr):
            if pipe:
                pipe.close()

    def overrun(self) -> str | None:
        """Return a sentence that names the limit that the ended command exceeded, if any."""
        return None

    def _signal_group(self, number: int) -> None:
        # macOS answers "not permitted" for a group that holds only zombies.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.popen.pid, number)


class Confinement(Protocol):
    """The sandbox or container in which one attempt's commands run."""

    @property
    def outside(self) -> Layout:
        """Where the runner makes the folders. Removing them is up to the runner's caller."""

    @property
    def inside(self) -> Layout:
        """The same folders, as a command sees them."""

    @property
    def programs(self) -> Path:
        """The folder that holds `orchestrate-agent`, as a command sees it."""

    @property
    def variables(self) -> Mapping[bytes, bytes]:
        """The base environment of every command, which includes PATH."""

    @property
    def memory(self) -> int | None:
        """The limit on each process, or on the container, in MiB."""

    @property
    def shares_kernel(self) -> bool:
        """Whether commands open files through the runner's kernel, and not a virtual machine's."""

    def start(self, invocation: Invocation) -> Process:
        """Start a command in the work folder. One that is not found exits with 127.

        The process ends only once the command's filters have: see `programs.THEN_DRAIN`.
        """

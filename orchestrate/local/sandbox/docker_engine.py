"""Calls the Docker or Podman command: checks the engine, pulls images and stops containers."""

import json
import os
import secrets
import shutil
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from weakref import WeakValueDictionary

from orchestrate.errors import Refused
from orchestrate.local.sandbox.docker_arguments import LABEL, Traits
from orchestrate.local.sandbox.scratch import is_in_use

VARIABLE = "ORCHESTRATE_BACKEND"
ANSWER_SECONDS = 60.0
PULL_SECONDS = 1800.0


def chosen_engine() -> str | None:
    """Return `docker` or `podman`, or None for bubblewrap.

    The choice is an environment variable, so that background processes inherit it.
    """
    name = os.environ.get(VARIABLE, "").strip().lower()
    if name not in ("", "bubblewrap", "docker", "podman"):
        raise Refused(f"{VARIABLE} cannot be {name[:40]!r}. Write bubblewrap, docker or podman.")
    return name if name in ("docker", "podman") else None


class _EngineError(Exception):
    """A failed engine command. The message is the engine's own."""


class Engine:
    def __init__(self, name: str, scratch: Path) -> None:
        """Raise `Refused` unless the engine answers. `scratch` is this process's folder."""
        if not (program := shutil.which(name)):
            raise Refused(f"There is no {name} on the PATH. Install it, or use another --backend.")
        self.name = name
        self.program = program
        self._scratch = scratch
        self._pulls: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._pulls_lock = threading.Lock()
        try:
            info = json.loads(self._run("info", "--format={{json .}}"))
            if errors := info.get("ServerErrors"):  # some versions of Docker still exit with 0
                raise _EngineError("; ".join(errors))
            self.traits = Traits.of(info)
            self._remove_abandoned()
        except (_EngineError, ValueError, KeyError) as error:
            raise Refused(
                f"{name} does not answer ({error}). Start it, and check that `{name} info` works "
                "for your user."
            ) from error

    def new_container_name(self) -> str:
        return f"orchestrate-{self._scratch.name}-{secrets.token_hex(6)}"

    def environment_of(self, image: str) -> list[str]:
        """Return the image's NAME=value entries, pulling the image first if it is missing."""
        inspect = ("image", "inspect", "--format={{json .Config.Env}}", image)
        with self._pulls_lock:
            pull = self._pulls.setdefault(image, threading.Lock())
        with pull:
            with suppress(_EngineError):
                return json.loads(self._run(*inspect)) or []
            try:
                self._run("pull", "--quiet", image, seconds=PULL_SECONDS)
                return json.loads(self._run(*inspect)) or []
            except _EngineError as error:
                raise Refused(
                    f"the image {image} cannot be pulled ({error}). Check its name and tag, and "
                    f"for a private one run `{self.name} login`."
                ) from error

    def terminate(self, container: str) -> None:
        with suppress(_EngineError):  # the container has already ended
            self._run("exec", container, "/bin/sh", "-c", "kill -s TERM -- -1")

    def kill(self, container: str) -> None:
        with suppress(_EngineError):
            self._run("kill", container)

    def _remove_abandoned(self) -> None:
        """Remove the containers of dead processes.

        A container ends with its runner's process, unless the engine was down at that moment.
        """
        root = self._scratch.parent
        listing = self._run("ps", "--all", f"--filter=label={LABEL}={root}", "--format={{.Names}}")
        for name in listing.split():
            if not is_in_use(root / name.removeprefix("orchestrate-").partition("-")[0]):
                with suppress(_EngineError):  # another process was first
                    self._run("rm", "--force", "--volumes", name)

    def _run(self, *arguments: str, seconds: float = ANSWER_SECONDS) -> str:
        try:
            result = subprocess.run(
                [self.program, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                timeout=seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise _EngineError(f"no answer in {seconds:g} s") from None
        if result.returncode:
            raise _EngineError(
                " ".join(result.stderr.split())[-500:] or f"status {result.returncode}"
            )
        return result.stdout

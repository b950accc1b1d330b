"""Runs a program that prints its events as lines of JSON."""

from __future__ import annotations

import json
import os
import queue
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from orchestrate.harnesses.briefing import PATH_VARIABLE
from orchestrate.harnesses.reporting import Trouble, log
from orchestrate.harnesses.table import HARNESSES

QUIET_SECONDS = 1.0
Event = dict[str, Any]


@contextmanager
def events_of(
    harness: str, arguments: Sequence[str], variables: Mapping[str, str], message: str
) -> Iterator[Iterator[Event]]:
    """An empty event marks each quiet second. The last has the type `exit`, and its `code`."""
    folders = (os.environ.get(PATH_VARIABLE), os.environ["PATH"], str(Path.home() / ".local/bin"))
    path, spec = os.pathsep.join(filter(None, folders)), HARNESSES[harness]
    if not (program := shutil.which(str(spec.program), path=path)):
        raise Trouble(
            f"The container has no `{spec.program}` on its PATH.",
            f"Build the image with `npm install -g {spec.package}`, or give the task "
            f"`before_run: npm install -g --prefix ~/.local {spec.package}`.",
            "--final",
        )
    with tempfile.TemporaryFile() as stdin:
        stdin.write(message.encode(errors="replace"))
        stdin.seek(0)
        process = subprocess.Popen(
            [program, *arguments],
            env={**os.environ, **variables, "PATH": path},
            stdin=stdin,
            stdout=subprocess.PIPE,
        )
    try:
        yield _events(harness, process)
    finally:
        process.terminate()  # the runner kills whatever outlives this process


def _events(harness: str, process: subprocess.Popen[bytes]) -> Iterator[Event]:
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read, args=[process.stdout, lines], daemon=True).start()
    while True:
        ended = process.poll() is not None
        try:
            line = lines.get(timeout=QUIET_SECONDS)
        except queue.Empty:
            if ended:  # something that it started still holds the pipe
                break
            yield {}
            continue
        if not line:
            break
        try:
            event = json.loads(line)
        except ValueError:
            event = None
        if isinstance(event, dict):
            yield event
        else:
            log(harness, line.decode(errors="replace"))
    yield {"type": "exit", "code": process.wait()}


def _read(pipe: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    for line in pipe:
        lines.put(line)
    lines.put(b"")


def ended_early(harness: str, code: int) -> Trouble:
    return Trouble(
        f"`{HARNESSES[harness].program}` exited with code {code} and no result. See the log."
    )

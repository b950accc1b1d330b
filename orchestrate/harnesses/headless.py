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
from orchestrate.harnesses.reporting import HarnessError, log
from orchestrate.harnesses.table import HARNESSES

QUIET_SECONDS = 1.0
Event = dict[str, Any]
_Lines = queue.SimpleQueue[tuple[IO[bytes], bytes]]  # each line with the pipe that it came from


@contextmanager
def run_program(
    harness: str,
    arguments: Sequence[str],
    variables: Mapping[str, str],
    message: str,
    *,
    read_stderr: bool = False,
) -> Iterator[Iterator[Event]]:
    """Start the harness's program with `message` as its input, and yield its events.

    An empty event marks each second of silence. The last event has the type `exit`, and the exit
    `code`. With `read_stderr`, each `line` of standard error is an event of the type `stderr`.
    """
    folders = (os.environ.get(PATH_VARIABLE), os.environ["PATH"], str(Path.home() / ".local/bin"))
    path, spec = os.pathsep.join(filter(None, folders)), HARNESSES[harness]
    if not (program := shutil.which(str(spec.program), path=path)):
        raise HarnessError(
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
            stderr=subprocess.PIPE if read_stderr else None,
        )
    try:
        yield _events(harness, process)
    finally:
        process.terminate()  # the runner kills whatever outlives this process


def _events(harness: str, process: subprocess.Popen[bytes]) -> Iterator[Event]:
    lines: _Lines = queue.SimpleQueue()
    open_pipes = [pipe for pipe in (process.stdout, process.stderr) if pipe]
    for pipe in open_pipes:
        threading.Thread(target=_read, args=[pipe, lines], daemon=True).start()
    while open_pipes:
        ended = process.poll() is not None
        try:
            pipe, line = lines.get(timeout=QUIET_SECONDS)
        except queue.Empty:
            if ended:  # a child of the program still holds the pipe open
                break
            yield {}
            continue
        if not line:
            open_pipes.remove(pipe)
        elif pipe is process.stderr:
            yield {"type": "stderr", "line": line.decode(errors="replace")}
        elif (event := parse_event(line)) is not None:
            yield event
        else:
            log(harness, line.decode(errors="replace"))
    yield {"type": "exit", "code": process.wait()}


def _read(pipe: IO[bytes], lines: _Lines) -> None:
    for line in pipe:
        lines.put((pipe, line))
    lines.put((pipe, b""))


def parse_event(line: str | bytes) -> Event | None:
    try:
        event = json.loads(line)
    except ValueError:
        return None
    return event if isinstance(event, dict) else None


def no_result_error(harness: str, code: int) -> HarnessError:
    return HarnessError(
        f"`{HARNESSES[harness].program}` exited with code {code} and no result. See the log."
    )

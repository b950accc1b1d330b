"""The builtin harness's tools. They restrict nothing: the container provides the isolation.

The model reads each tool's docstring as its description.
"""

from __future__ import annotations

import functools
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from pydantic_ai import Tool

from orchestrate.harnesses.reporting import clipped, log

_MAX_OUTPUT = 30_000  # characters of a tool's output that the model sees


def shell(command: str, timeout_seconds: int = 600) -> str:
    """Run a shell command in the working folder. Gives its output, and its exit code if not 0."""
    # Output goes to a file: a server left in the background would hold a pipe open.
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [shutil.which("bash") or "/bin/sh", "-c", command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            code = process.wait(max(timeout_seconds, 1))
            suffix = f"\n[exit code {code}]" if code else ""
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            suffix = f"\n[stopped after {timeout_seconds} s]"
        return _head_and_tail(output) + suffix


def read_file(path: str, first_line: int = 1, lines: int = 1000) -> str:
    """Read some lines of a text file."""
    start = max(first_line - 1, 0)
    with Path(path).expanduser().open(encoding="utf-8", errors="replace") as file:
        text = "".join(itertools.islice(file, start, start + max(lines, 1)))
        more = "\n[the file goes on]" if file.read(1) else ""
    return clipped(text, _MAX_OUTPUT) + more


def write_file(path: str, content: str) -> str:
    """Create or replace a text file, with any folders that it needs."""
    file = Path(path).expanduser()
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content.encode())
    return "Written."


def edit_file(path: str, old: str, new: str) -> str:
    """Replace the text `old`, which must occur exactly once in the file, with `new`."""
    file = Path(path).expanduser()
    content = file.read_bytes()
    if (count := content.count(old.encode())) != 1:
        return f"Not changed: `old` occurs {count} times. Quote it exactly, with more around it."
    file.write_bytes(content.replace(old.encode(), new.encode()))
    return "Changed."


def _head_and_tail(output: IO[bytes]) -> str:
    size = output.seek(0, os.SEEK_END)
    output.seek(0)
    head = output.read(_MAX_OUTPUT)
    output.seek(max(size - _MAX_OUTPUT, len(head)))
    return clipped((head + output.read(_MAX_OUTPUT)).decode(errors="replace"), _MAX_OUTPUT)


def _as_tool(function: Callable[..., str]) -> Tool[Any]:
    @functools.wraps(function)
    def logged(**arguments: Any) -> str:
        log(function.__name__, arguments)
        try:
            output = function(**arguments)
        except (OSError, ValueError) as error:
            output = f"Failed: {error}"
        log("output", output)
        return output or "[no output]"

    return Tool(logged, takes_ctx=False, sequential=True)


TOOLS = [_as_tool(function) for function in (shell, read_file, write_file, edit_file)]

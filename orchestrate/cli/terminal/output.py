"""Print messages, warnings, errors, JSON and tables.

Control codes are removed from text that goes to a terminal, so that a task's output cannot control
it.
"""

import io
import json
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from orchestrate.errors import InvalidWorkflow, OrchestrateError, WrongState

_ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def without_control_codes(text: str) -> str:
    """Remove ANSI escape sequences, and replace control characters other than tab and newline."""
    return _CONTROL.sub("\ufffd", _ESCAPE_SEQUENCE.sub("", text).replace("\r\n", "\n"))


def one_line(text: str) -> str:
    """Collapse all whitespace to single spaces, and remove control codes."""
    return without_control_codes(" ".join(text.split()))


class _BrokenPipeIgnoringFile(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def ignore_closed_output() -> None:
    """Drop later output if its reader has gone, so that `| head` does not end a run."""
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(
            io.BufferedWriter(_BrokenPipeIgnoringFile(number, "w", closefd=False)),
            encoding="utf-8",
            errors="replace",
            line_buffering=True,
        )
        for number in (1, 2)
    )


def say(text: str = "") -> None:
    """Print to standard output. Control codes are removed only if that is a terminal."""
    print(without_control_codes(text) if sys.stdout.isatty() else text, flush=True)


def warn(text: str) -> None:
    """Print to standard error, without control codes."""
    print(without_control_codes(text), file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, ensure_ascii=False, indent=2), flush=True)


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as `1 step` or `2 steps`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def report_error(error: OrchestrateError, *, as_json: bool) -> None:
    """Print an error to standard error, and with `as_json` to standard output too."""
    problems = error.problems if isinstance(error, InvalidWorkflow) else ()
    warn(f"{error}\n{counted(len(problems), 'problem')} found." if problems else f"Error: {error}")
    if as_json:
        report = {"error": str(error), "problems": [asdict(problem) for problem in problems]}
        if isinstance(error, WrongState) and error.waiting is not None:
            report["waiting"] = [entry.model_dump(mode="json") for entry in error.waiting]
        print_json(report)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [titles, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines))

"""Parses, checks and handles the calls of `orchestrate-agent`."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchestrate.runner.agent_api.engine_calls import Answer, EngineCalls
from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.scripts.agent_cli import PACK_OPTION, VALUE_BYTES
from orchestrate.wire.protocol import Failure

TEXT_CHARACTERS = 8000
HELP_FLAGS = ("--help", "-h")
_COUNTS = ("--input", "--output", "--cache-read", "--cache-write")


class UsageError(Exception):
    """A call's arguments are wrong. The message says how."""


class Calls:
    """Handles one attempt's calls. Handlers run on the supervising thread, so none may block."""

    def __init__(self, reporter: Reporter, engine_calls: EngineCalls) -> None:
        self.failure: Failure | None = None
        self.continued = False
        self.engine_calls = engine_calls
        self._reporter = reporter

    def dispatch(self, arguments: Sequence[str], answer: Answer) -> None:
        """Handle one command line. `answer` is called with the result, at once or later."""
        # Mask before truncating, which could otherwise leave half of a secret unmasked.
        name, *rest = arguments[0], *map(self._reporter.masker.document, arguments[1:])
        call = CALLS.get(name)
        if name in HELP_FLAGS:
            answer(0, _help())
        elif call is None:
            problem = f"there is no call {name[:80]!r}" if name else "name a call"
            answer(2, f"orchestrate-agent: {problem}.\n{_help()}")
        elif rest and rest[0] in HELP_FLAGS:
            answer(0, f"usage: orchestrate-agent {name} {call.usage}\n{call.summary}\n")
        else:
            try:
                call.handler(self, rest, answer)
            except UsageError as error:
                usage = f"usage: orchestrate-agent {name} {call.usage}"
                answer(2, f"orchestrate-agent {name}: {error}.\n{usage}\n")

    def progress(self, arguments: Sequence[str], answer: Answer) -> None:
        if not arguments:
            raise UsageError("PERCENT is missing")
        text = " ".join(arguments[1:])[:TEXT_CHARACTERS]
        self._reporter.progress({"percent": _percent(arguments[0]), "text": text})
        answer(0, "")

    def checkpoint(self, arguments: Sequence[str], answer: Answer) -> None:
        if len(arguments) != 1:
            raise UsageError("give one JSON value, in quotes, or - to read it from standard input")
        self._reporter.checkpoint(_json(arguments[0]), lambda: answer(0, ""))

    def fail(self, arguments: Sequence[str], answer: Answer) -> None:
        flags = ("--final", "--next-model", "--unless-failed")
        options = _options(arguments, valued=("--reason", "--prompt"), flags=flags)
        if not options.get("reason", [""])[-1].strip():
            raise UsageError("say what went wrong with --reason")
        if self.failure and "unless-failed" in options:
            answer(0, "")
            return
        self.failure = {
            "reason": options["reason"][-1][:TEXT_CHARACTERS],
            "prompt": options.get("prompt", [""])[-1][:TEXT_CHARACTERS],
            "final": "final" in options,
        }
        if "next-model" in options:
            self.failure["next_model"] = True
        answer(0, "")

    def continue_(self, arguments: Sequence[str], answer: Answer) -> None:
        _options(arguments)
        self.continued = True
        answer(0, "")


@dataclass(frozen=True)
class ToEngine:
    """A handler that checks the shape of a call's arguments, and forwards it to the engine."""

    name: str
    positional: Sequence[str] = ()  # the names of its positional arguments
    required: Sequence[str] = ()
    optional: Sequence[str] = ()

    def __call__(self, calls: Calls, arguments: Sequence[str], answer: Answer) -> None:
        valued = (*self.required, *self.optional)
        options = _options(arguments, valued=valued, positional=len(self.positional))
        missing = [name for name in self.required if not options.get(name[2:], [""])[-1].strip()]
        missing += self.positional[len(options.get("", ())) :]
        if missing:
            raise UsageError(f"{missing[0]} is missing")
        calls.engine_calls.submit(self.name, options, answer)


class Call(NamedTuple):
    """An entry of `CALLS`: a call's help text and its handler."""

    usage: str
    summary: str
    handler: Callable[[Calls, Sequence[str], Answer], None]


CALLS: Mapping[str, Call] = {
    "progress": Call("PERCENT [TEXT]", "Report progress, from 0 to 100.", Calls.progress),
    "checkpoint": Call(
        "JSON",
        "Save up to 1 MiB for the next attempt's context. With -, read standard input.",
        Calls.checkpoint,
    ),
    "fail": Call(
        "--reason REASON [--prompt PROMPT] [--final] [--next-model] [--unless-failed]",
        "Fail this attempt, whatever its exit code. --final forbids retries, and --next-model "
        "gives the next one a fallback model. --unless-failed lets an earlier `fail` stand.",
        Calls.fail,
    ),
    "continue": Call("", "After a clean exit, run again in the same attempt.", Calls.continue_),
    "usage": Call(
        "[--usd AMOUNT] [--tokens COUNT] [--model PROVIDER:NAME --input COUNT --output COUNT]",
        "Add spending. With --model, one request is priced for you: --cache-read and "
        "--cache-write are parts of its --input.",
        ToEngine("usage", optional=("--usd", "--tokens", "--model", *_COUNTS)),
    ),
    "spawn": Call(
        "--prompt PROMPT [--tag TAG]... [--agent AGENT]",
        "Start a sub-agent, and print its id.",
        ToEngine("spawn", required=("--prompt",), optional=("--tag", "--agent", PACK_OPTION)),
    ),
    "wait": Call(
        "ID",
        "Print a sub-agent's result, or print its escalation and exit 1.",
        ToEngine("wait", positional=("ID",)),
    ),
    "ask": Call(
        "QUESTION",
        "Wait for a person's answer, and print it. The timeout is suspended meanwhile.",
        ToEngine("ask", positional=("QUESTION",)),
    ),
    "action": Call(
        "--effect read|write|irreversible TEXT",
        "Enter an action in the ledger. An irreversible one waits for approval, or exits 1.",
        ToEngine("action", positional=("TEXT",), required=("--effect",)),
    ),
    "get": Call(
        "TASK/KEY", "Print a value of the blackboard.", ToEngine("get", positional=("TASK/KEY",))
    ),
    "put": Call(
        "KEY VALUE [--if-revision N]",
        "Write under this task on the blackboard, and print the revision. A conflict exits 1.",
        ToEngine("put", positional=("KEY", "VALUE"), optional=("--if-revision",)),
    ),
}


def _help() -> str:
    entries = (f"  {name} {call.usage}\n      {call.summary}\n" for name, call in CALLS.items())
    return "usage: orchestrate-agent CALL ...\n\n" + "".join(entries)


def _percent(text: str) -> float:
    problem = UsageError(f"PERCENT must be a number from 0 to 100, not {text[:80]!r}")
    try:
        percent = float(text.removesuffix("%"))
    except ValueError:
        raise problem from None
    if not 0 <= percent <= 100:
        raise problem
    return percent


def _json(text: str) -> str:
    text = text.removesuffix("\n")
    if len(text.encode()) > VALUE_BYTES:
        raise UsageError("the value is over 1 MiB. Save only what is needed to carry on")
    try:
        # Writing it out again catches what Python reads but JSON lacks: NaN, 1e999, half a
        # surrogate pair.
        json.dumps(json.loads(text), allow_nan=False, ensure_ascii=False).encode()
    except RecursionError:
        raise UsageError("the value is nested too deeply. Flatten it") from None
    except ValueError as error:
        raise UsageError(f"the value is not valid JSON ({error})") from None
    return text


def _options(
    arguments: Sequence[str],
    *,
    valued: Sequence[str] = (),
    flags: Sequence[str] = (),
    positional: int = 0,
) -> dict[str, list[str]]:
    """Parse arguments into lists of values by option name. Positional ones have an empty name.

    Unlike argparse, this accepts values that start with a dash, as an agent's text may.
    """
    options: dict[str, list[str]] = {}
    remaining = iter(arguments)
    for argument in remaining:
        name, equals, attached = argument.partition("=")
        if argument in flags:
            options[argument[2:]] = []
        elif name in valued:
            value = attached if equals else next(remaining, None)
            if value is None:
                raise UsageError(f"{name} needs a value")
            options.setdefault(name[2:], []).append(value)
        elif len(options.get("", ())) < positional:
            options.setdefault("", []).append(argument)
        else:
            raise UsageError(f"{argument[:80]!r} is not an option. Put text with spaces in quotes")
    return options

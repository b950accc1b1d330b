"""The `claude-code` harness: runs Claude Code headless, and reads its JSON events."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrate.harnesses.answers import no_answer
from orchestrate.harnesses.briefing import KEY_VARIABLE, Briefing
from orchestrate.harnesses.claude_replies import Replies
from orchestrate.harnesses.headless import Event, no_result_error, run_program
from orchestrate.harnesses.reporting import (
    HarnessError,
    api_error,
    bad_result,
    log,
    log_said,
    out_of_turns,
)
from orchestrate.harnesses.usage import Meter, Tokens

_DAY_MS = str(24 * 3600 * 1000)
# The container's `env` may override these variables.
_DEFAULTS = {
    "CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1",
    "DISABLE_AUTOUPDATER": "1",
    "DISABLE_TELEMETRY": "1",
    "DISABLE_ERROR_REPORTING": "1",
    "CLAUDE_CODE_MAX_RETRIES": "2",  # the task's retry waits longer, with no container up
    "BASH_MAX_TIMEOUT_MS": _DAY_MS,  # for `orchestrate-agent wait`
    "MCP_CONNECTION_NONBLOCKING": "false",  # or the model begins without the tools of .mcp.json
}
_WORKTREES = Path(".claude/worktrees")
# Claude Code names the four token counts differently in a message and in the session's total.
_MESSAGE_FIELDS = (
    "input_tokens",
    "output_tokens",
    "cache_read_input_tokens",
    "cache_creation_input_tokens",
)
_TOTAL_FIELDS = ("inputTokens", "outputTokens", "cacheReadInputTokens", "cacheCreationInputTokens")


def run(briefing: Briefing, instructions: str, message: str) -> str:
    """Run the agent to its end, and return the step's result. Raises `HarnessError`."""
    session = _Session(briefing)
    if "ORCHESTRATE_BASE" in os.environ:
        _ignore_worktrees()
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", errors="replace") as file:
        file.write(instructions)
        file.flush()
        arguments = [*_arguments(briefing), "--append-system-prompt-file", file.name]
        with run_program("claude-code", arguments, _variables(briefing), _input(message)) as events:
            for event in events:
                session.handle(event)
    return session.result()


def _ignore_worktrees() -> None:
    """Keep the copies of the checkout that Claude Code's own sub-agents work in out of commits."""
    with suppress(OSError):
        _WORKTREES.mkdir(parents=True, exist_ok=True)
        with (_WORKTREES / ".gitignore").open("x") as file:
            file.write("*\n")


def _input(message: str) -> str:
    """Return the message as a line of Claude Code's JSON input.

    `client_composed` has it sent as written. Otherwise Claude Code runs a leading `/command`,
    attaches each `@file` and acts on keywords.
    """
    content = {"role": "user", "content": message}
    event = {"type": "user", "message": content, "client_composed": True}
    return json.dumps(event, ensure_ascii=False) + "\n"


def _arguments(briefing: Briefing) -> list[str]:
    arguments = [
        *("--print", "--verbose", "--output-format", "stream-json", "--include-partial-messages"),
        *("--input-format", "stream-json"),
        *("--max-turns", str(briefing["max_turns"]), "--no-session-persistence"),
        "--dangerously-skip-permissions",  # the container isolates it, and nobody can answer
    ]
    if briefing["model"]:
        arguments += ["--model", briefing["model"]]
    if briefing["output_schema"]:
        arguments += ["--json-schema", json.dumps(briefing["output_schema"])]
    if briefing["network"] is not None:
        arguments += ["--disallowed-tools", "WebSearch"]  # it runs at the provider, past the proxy
    return arguments


def _variables(briefing: Briefing) -> dict[str, str]:
    variables = {name: os.environ.get(name, value) for name, value in _DEFAULTS.items()}
    key = os.environ.get(KEY_VARIABLE)
    if briefing["provider"] != "bedrock":
        # Claude Code needs a key to start, even for an endpoint that needs none.
        return variables | {"ANTHROPIC_BASE_URL": briefing["url"], "ANTHROPIC_API_KEY": key or "-"}
    return variables | {
        "CLAUDE_CODE_USE_BEDROCK": "1",
        "ANTHROPIC_BEDROCK_BASE_URL": briefing["url"],
        "AWS_REGION": briefing["region"],
        **({"AWS_BEARER_TOKEN_BEDROCK": key} if key else {}),
    }


class _Session:
    """Follows one run's events: logs them, reports usage and keeps the result."""

    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing
        self._meter = Meter(briefing)
        self._replies = Replies()
        self._model = briefing["model"] or "default"
        self._start_usage: dict[str, Any] = {}
        self._counted_ids: set[str] = set()
        self._final_event: Event | None = None
        self._api_failed = False
        self._exit_code = 0

    def handle(self, event: Event) -> None:
        self._replies.handle(event)
        kind = event.get("type")
        if kind == "stream_event":
            self._count_streamed(event["event"])
        elif kind == "assistant":
            self._api_failed = bool(event.get("error"))
            self._count_unstreamed(event["message"])
        elif kind == "system":
            self._handle_system(event)
        elif kind == "result":
            self._final_event = event
            totals = [
                _tokens(usage, _TOTAL_FIELDS) for usage in event.get("modelUsage", {}).values()
            ]
            self._meter.reconcile(self._model, Tokens(*map(sum, zip(*totals))))
        elif kind == "exit":
            self._exit_code = event["code"]
        if kind in ("assistant", "user") and isinstance(event["message"]["content"], list):
            for block in event["message"]["content"]:
                _log_block(block, by_model=kind == "assistant")

    def result(self) -> str:
        if not (final := self._final_event):
            raise no_result_error("claude-code", self._exit_code)
        if final.get("subtype") == "error_max_turns":
            raise out_of_turns(self._briefing)
        text = str(final.get("result") or "; ".join(map(str, final.get("errors", ()))))
        if final.get("is_error") and final.get("api_error_status"):
            raise api_error(self._briefing, final["api_error_status"], text)
        if failure := self._replies.failure():
            raise failure
        if final.get("is_error"):  # `subtype` says success even then
            if self._api_failed:
                raise api_error(self._briefing, None, text)
            raise HarnessError(f"Claude Code failed: {text or final.get('subtype')}")
        if not self._replies.began:
            raise HarnessError(
                "Claude Code ended without asking the model.",
                "A version before 2.1.248 takes a prompt that begins with / as its own command: "
                "upgrade it. Otherwise check the hooks in its settings.",
            )
        if not self._briefing["output_schema"]:
            if not text.strip():
                raise no_answer()
            return text
        if final.get("structured_output") is None:
            raise bad_result()
        return json.dumps(final["structured_output"])

    def _handle_system(self, event: Event) -> None:
        if event.get("subtype") == "init":
            self._model = event.get("model", self._model).partition("[")[0]
        elif event.get("subtype") == "api_retry":
            log("retry", f"{event.get('error_status') or 'no answer'}: {event.get('error')}")

    def _count_streamed(self, event: Event) -> None:
        """Report a streamed message's usage at its end, when the output count is known."""
        if event["type"] == "message_start":
            self._start_usage = event["message"].get("usage", {})
            self._counted_ids.add(event["message"]["id"])
        elif event["type"] == "message_delta":
            latest = {name: count for name, count in event.get("usage", {}).items() if count}
            self._meter.add(self._model, _tokens(self._start_usage | latest))
            self._start_usage = {}

    def _count_unstreamed(self, message: Mapping[str, Any]) -> None:
        """Report the usage of a message that was not streamed.

        Claude Code's own sub-agents send such messages, possibly with another model.
        """
        if message["id"] not in self._counted_ids:
            self._counted_ids.add(message["id"])
            on_bedrock = self._briefing["provider"] == "bedrock"  # its replies rename the model
            model = self._model if on_bedrock else message.get("model", self._model)
            self._meter.add(model, _tokens(message.get("usage", {})))


def _tokens(usage: Mapping[str, Any], names: tuple[str, ...] = _MESSAGE_FIELDS) -> Tokens:
    fresh, output, read, written = (usage.get(name) or 0 for name in names)
    return Tokens(fresh + read + written, output, read, written)


def _log_block(block: Mapping[str, Any], *, by_model: bool) -> None:
    if block["type"] == "text" and by_model:
        log_said(block["text"])
    elif block["type"] == "text":  # such as its request that the model go on
        log("claude-code", block["text"])
    elif block["type"] == "thinking":
        log("thinking", block["thinking"])
    elif block["type"] == "tool_use":
        log(block["name"], block["input"])
    elif block["type"] == "tool_result":
        log("output", block.get("content") or "")

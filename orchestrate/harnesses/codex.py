"""The `codex` harness: runs `codex exec`, and reads its JSON events and session files."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrate.harnesses import codex_trace
from orchestrate.harnesses.answers import no_answer, unfinished
from orchestrate.harnesses.briefing import KEY_VARIABLE, Briefing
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

# Codex reports an error only as text, so these patterns recover its HTTP status.
_STATUS = re.compile(r"status:? (\d{3})\b")
_STATUS_BY_TEXT = {
    r"rate.?limit|quota|usage limit": 429,
    r"high demand|at capacity|overloaded": 503,
    r"^\s*\{|context window": 400,
}
_NO_ANSWER = re.compile(r"disconnected|error sending request|connection|timed out", re.IGNORECASE)
_STOP_REASON = re.compile(r"Incomplete response returned, reason: (\w+)")
_BROKEN_STREAM = "stream closed before response.completed"
# Codex takes `$name` and `[$name](path)` as orders to add a skill's text to the message.
_SKILL_NAME = re.compile(r"\$([\w:-]+)", re.ASCII)
_SKILL_PATH = re.compile(r"\[\$[\w:-]+\]\s*\(\s*(?:skill://)?(/[^)\0\x7f]*SKILL\.md)\s*\)")


def run(briefing: Briefing, instructions: str, message: str) -> str:
    """Run the agent to its end, and return the step's result. Raises `HarnessError`."""
    home = Path(tempfile.mkdtemp(prefix=".codex-", dir=Path.home()))
    config = _config(briefing, instructions) + _without_mentioned_skills(message)
    (home / "config.toml").write_bytes(config.encode(errors="replace"))
    arguments = ["exec", "--json", "--skip-git-repo-check"]
    if briefing["output_schema"]:
        (home / "schema.json").write_text(json.dumps(briefing["output_schema"]))
        arguments += ["--output-schema", str(home / "schema.json")]
    session = _Session(briefing, home)
    variables = {"CODEX_HOME": str(home), codex_trace.VARIABLE: codex_trace.FILTER}
    with run_program("codex", [*arguments, "-"], variables, message, read_stderr=True) as events:
        for event in events:
            session.handle(event)
    return session.result()


def _config(briefing: Briefing, instructions: str) -> str:
    settings = {
        "model": briefing["model"],
        "developer_instructions": instructions.replace("\x7f", ""),
        # The container provides the isolation, and Codex's own sandbox cannot start inside it.
        "approval_policy": "never",
        "sandbox_mode": "danger-full-access",
        # A web search runs at the provider, so it would bypass the proxy.
        "web_search": None if briefing["network"] is None else "disabled",
        "allow_login_shell": False,  # a profile would take orchestrate-agent off the PATH
        "check_for_update_on_startup": False,
        "analytics.enabled": False,
        "feedback.enabled": False,
        "features.plugins": False,
        "features.apps": False,
        "features.shell_snapshot": False,
        "shell_environment_policy.ignore_default_excludes": True,  # commands need the secrets
        "shell_environment_policy.exclude": [KEY_VARIABLE, codex_trace.VARIABLE],
        # Commands get the container's value of this variable, and not the one meant for Codex.
        f"shell_environment_policy.set.{codex_trace.VARIABLE}": os.environ.get(
            codex_trace.VARIABLE
        ),
        "model_provider": "step",
        "model_providers.step.name": "step",
        "model_providers.step.base_url": briefing["url"],
        "model_providers.step.env_key": KEY_VARIABLE if KEY_VARIABLE in os.environ else None,
        "model_providers.step.request_max_retries": 2,
        "model_providers.step.stream_max_retries": 2,
    }
    # These values are written the same way in JSON and in TOML.
    return "".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n"
        for name, value in settings.items()
        if value is not None
    )


def _without_mentioned_skills(message: str) -> str:
    """Return the settings that turn off each skill that the message would call up.

    Codex cannot be told to take a message as plain text, and this leaves the message unchanged.
    """
    return "".join(
        f"[[skills.config]]\n{field} = {json.dumps(value, ensure_ascii=False)}\nenabled = false\n"
        for field, pattern in (("name", _SKILL_NAME), ("path", _SKILL_PATH))
        for value in dict.fromkeys(pattern.findall(message))
    )


class _Session:
    """Follows one run's events: logs them, reports usage, counts turns and keeps the result."""

    def __init__(self, briefing: Briefing, home: Path) -> None:
        self._briefing = briefing
        self._home = home
        self._meter = Meter(briefing)
        self._model = briefing["model"] or "default"
        self._offsets: dict[Path, int] = {}
        self._totals: dict[Path, Tokens] = {}
        self._turns = 0
        self._trace = codex_trace.Trace()
        self._thread_id = ""
        self._answer = ""
        self._ends_with_call = False  # no message of the model follows its last tool call
        self._cut_off: HarnessError | None = None  # why a message since that call was cut off
        self._final_event: Event | None = None
        self._exit_code = 0

    def handle(self, event: Event) -> None:
        kind = event.get("type")
        if kind == "stderr":
            self._trace.read(event["line"])
            return
        if kind == "thread.started":
            self._thread_id = event["thread_id"]
        self._read_session_files()
        if kind in ("item.started", "item.completed"):
            self._handle_item(event["item"], done=kind == "item.completed")
        elif kind == "error":
            log("codex", event["message"])
            # Codex asks again with the text so far, so what follows may be only the rest of it.
            if self._answer.strip() and "stream disconnected" in event["message"]:
                self._cut_off = self._cut_off or unfinished(_stop_reason(event["message"]))
        elif kind in ("turn.completed", "turn.failed"):
            self._final_event = event
        elif kind == "exit":
            self._exit_code = event["code"]
            self._meter.reconcile(self._model, _tokens((self._final_event or {}).get("usage", {})))
            self._meter.reconcile(self._model, self._trace.tokens)
            self._trace.log_dropped_text()
        # Codex has no turn limit of its own, and a request can be counted only after it ends.
        if self._turns > self._briefing["max_turns"]:
            raise out_of_turns(self._briefing)

    def result(self) -> str:
        if not self._final_event:
            raise no_result_error("codex", self._exit_code)
        if self._final_event["type"] == "turn.failed":
            raise self._error_from(self._final_event["error"]["message"])
        if self._trace.refused:
            raise unfinished("refusal")
        if self._ends_with_call or not self._answer.strip():
            raise no_answer()
        if self._briefing["output_schema"]:
            try:
                json.loads(self._answer)
            except ValueError:
                raise self._cut_off or bad_result() from None
        elif self._cut_off:
            raise self._cut_off
        return self._answer

    def _error_from(self, detail: str) -> HarnessError:
        if (stop_reason := _stop_reason(detail)) or _BROKEN_STREAM in detail:
            return unfinished(stop_reason)
        if status_match := _STATUS.search(detail):
            return api_error(self._briefing, int(status_match[1]), detail)
        for pattern, status in _STATUS_BY_TEXT.items():
            if re.search(pattern, detail, re.IGNORECASE):
                return api_error(self._briefing, status, detail)
        if _NO_ANSWER.search(detail):
            return api_error(self._briefing, None, detail)
        return HarnessError(f"Codex failed: {detail}")

    def _handle_item(self, item: Mapping[str, Any], *, done: bool) -> None:
        if not done or item["type"] == "file_change":  # a tool call: earlier text is not the answer
            self._answer, self._cut_off = "", None
        if item["type"] == "command_execution":
            log(*(("output", item["aggregated_output"]) if done else ("shell", item["command"])))
        elif done and item["type"] == "agent_message":
            self._answer = item["text"]
            log_said(item["text"])
        elif done:  # an item of type `error` is only a warning
            log("codex", item.get("text") or item.get("message") or item)

    def _read_session_files(self) -> None:
        """Count turns, report usage and follow tool calls from Codex's session files.

        The files are written at each request, while the events give usage only after a success,
        and leave out some tool calls.
        """
        for path in self._home.glob("sessions/**/*.jsonl"):
            for record in self._new_records(path):
                payload = record.get("payload") or {}
                if record.get("type") == "turn_context":
                    self._model = payload.get("model", self._model)
                elif record.get("type") == "response_item" and path.stem.endswith(self._thread_id):
                    if payload.get("role") == "assistant":
                        self._ends_with_call = False
                    elif payload.get("type", "").endswith("_call_output"):
                        self._ends_with_call = True
                elif payload.get("type") == "token_count" and (info := payload.get("info")):
                    total = _tokens(info["total_token_usage"])
                    if total != self._totals.get(path):
                        self._totals[path] = total
                        self._turns += 1
                        self._meter.add(self._model, _tokens(info["last_token_usage"]))

    def _new_records(self, path: Path) -> Iterator[Event]:
        with path.open("rb") as file:
            file.seek(self._offsets.get(path, 0))
            complete, end, _ = file.read().rpartition(b"\n")
        self._offsets[path] = self._offsets.get(path, 0) + len(complete + end)
        return map(json.loads, filter(None, complete.split(b"\n")))


def _stop_reason(error: str) -> str | None:
    match = _STOP_REASON.search(error)
    return match[1] if match else None


def _tokens(usage: Mapping[str, Any]) -> Tokens:
    names = ("input", "output", "cached_input", "cache_write_input")
    return Tokens(*(usage.get(f"{name}_tokens") or 0 for name in names))

"""The `codex` harness: runs `codex exec`, and reads its JSON events and session files."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrate.harnesses.briefing import KEY_VARIABLE, Briefing
from orchestrate.harnesses.headless import Event, no_result_error, run_program
from orchestrate.harnesses.reporting import HarnessError, api_error, bad_result, log, out_of_turns
from orchestrate.harnesses.usage import Meter, Tokens

# Codex reports an error only as text, so these patterns recover its HTTP status.
_STATUS = re.compile(r"status:? (\d{3})\b")
_STATUS_BY_TEXT = {
    r"rate.?limit|quota|usage limit": 429,
    r"high demand|at capacity|overloaded": 503,
    r"^\s*\{|context window": 400,
}
_NO_ANSWER = re.compile(r"disconnected|error sending request|connection|timed out", re.IGNORECASE)


def run(briefing: Briefing, instructions: str, message: str) -> str:
    """Run the agent to its end, and return the step's result. Raises `HarnessError`."""
    home = Path(tempfile.mkdtemp(prefix=".codex-", dir=Path.home()))
    (home / "config.toml").write_bytes(_config(briefing, instructions).encode(errors="replace"))
    arguments = ["exec", "--json", "--skip-git-repo-check"]
    if briefing["output_schema"]:
        (home / "schema.json").write_text(json.dumps(briefing["output_schema"]))
        arguments += ["--output-schema", str(home / "schema.json")]
    session = _Session(briefing, home)
    with run_program("codex", [*arguments, "-"], {"CODEX_HOME": str(home)}, message) as events:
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
        "shell_environment_policy.exclude": [KEY_VARIABLE],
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
        self._answer = ""
        self._final_event: Event | None = None
        self._exit_code = 0

    def handle(self, event: Event) -> None:
        self._count_requests()
        kind = event.get("type")
        if kind in ("item.started", "item.completed"):
            self._handle_item(event["item"], done=kind == "item.completed")
        elif kind == "error":
            log("codex", event["message"])
        elif kind in ("turn.completed", "turn.failed"):
            self._final_event = event
        elif kind == "exit":
            self._exit_code = event["code"]
            self._meter.reconcile(self._model, _tokens((self._final_event or {}).get("usage", {})))
        # Codex has no turn limit of its own, and a request can be counted only after it ends.
        if self._turns > self._briefing["max_turns"]:
            raise out_of_turns(self._briefing)

    def result(self) -> str:
        if not self._final_event:
            raise no_result_error("codex", self._exit_code)
        if self._final_event["type"] == "turn.failed":
            raise self._error_from(self._final_event["error"]["message"])
        if self._briefing["output_schema"]:
            try:
                json.loads(self._answer)
            except ValueError:
                raise bad_result() from None
        return self._answer

    def _error_from(self, detail: str) -> HarnessError:
        if status_match := _STATUS.search(detail):
            return api_error(self._briefing, int(status_match[1]), detail)
        for pattern, status in _STATUS_BY_TEXT.items():
            if re.search(pattern, detail, re.IGNORECASE):
                return api_error(self._briefing, status, detail)
        if _NO_ANSWER.search(detail):
            return api_error(self._briefing, None, detail)
        return HarnessError(f"Codex failed: {detail}")

    def _handle_item(self, item: Mapping[str, Any], *, done: bool) -> None:
        if item["type"] == "command_execution":
            log(*(("output", item["aggregated_output"]) if done else ("shell", item["command"])))
        elif done and item["type"] == "agent_message":
            self._answer = item["text"]
            log("model", item["text"])
        elif done:  # an item of type `error` is only a warning
            log("codex", item.get("text") or item.get("message") or item)

    def _count_requests(self) -> None:
        """Count turns and report usage from Codex's session files.

        The files are written at each request, while the events give usage only after a success.
        """
        for path in self._home.glob("sessions/**/*.jsonl"):
            for record in self._new_records(path):
                payload = record.get("payload") or {}
                if record.get("type") == "turn_context":
                    self._model = payload.get("model", self._model)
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


def _tokens(usage: Mapping[str, Any]) -> Tokens:
    names = ("input", "output", "cached_input", "cache_write_input")
    return Tokens(*(usage.get(f"{name}_tokens") or 0 for name in names))

"""Reads the API's events from Codex's trace, for what Codex reports nowhere else.

Codex drops a refusal, the text of a stream that breaks off, and the usage of an unfinished reply.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from orchestrate.harnesses.headless import Event, parse_event
from orchestrate.harnesses.reporting import log, log_dropped, log_said
from orchestrate.harnesses.usage import Tokens

VARIABLE = "RUST_LOG"
FILTER = "error,codex_api::sse=trace"
_TRACE_LINE = re.compile(r"\b(?:TRACE|DEBUG) .*?codex_api::sse\S* (?:SSE event: (.*))?")


class Trace:
    def __init__(self) -> None:
        self.refused = False  # the model's last message was a refusal
        self.tokens = Tokens()  # of all requests
        self._streamed: list[str] = []  # the text of a message that has not ended yet

    def read(self, line: str) -> None:
        """Take one line of Codex's standard error. A line that is not of the trace is logged."""
        if not (match := _TRACE_LINE.search(line)):
            log("codex", line)
        elif event := parse_event(match[1] or ""):
            self._handle(event)

    def log_dropped_text(self) -> None:
        log_dropped(self._streamed)

    def _handle(self, event: Event) -> None:
        kind, item = event.get("type"), event.get("item") or {}
        if kind == "response.created":
            self.log_dropped_text()
        elif kind == "response.output_text.delta":
            self._streamed.append(event.get("delta") or "")
        elif kind == "response.output_item.done" and item.get("type") == "message":
            self._streamed.clear()
            refusals = [
                part["refusal"] for part in item.get("content") or () if part.get("refusal")
            ]
            self.refused = bool(refusals)
            log_said("".join(refusals))
        elif kind in ("response.completed", "response.incomplete", "response.failed"):
            self._count((event.get("response") or {}).get("usage") or {})

    def _count(self, usage: Mapping[str, Any]) -> None:
        cached = (usage.get("input_tokens_details") or {}).get("cached_tokens")
        counts = usage.get("input_tokens"), usage.get("output_tokens"), cached
        self.tokens = self.tokens.plus(Tokens(*(count or 0 for count in counts)))

"""Follows the model's replies in Claude Code's events, to learn whether its answer is whole.

Claude Code reports success for a paused turn or a broken stream. After a reply that was cut off, it
asks the model to go on, and reports only the last part as the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrate.harnesses.answers import is_finished, unfinished
from orchestrate.harnesses.headless import Event
from orchestrate.harnesses.reporting import HarnessError, log_dropped

_OWN_MESSAGE = "<synthetic>"  # the `model` of a message that Claude Code wrote itself


@dataclass
class _Reply:
    id: str
    stop_reason: str | None = None
    has_text: bool = False  # Claude Code kept some of its text in the conversation


class Replies:
    """The replies of the main conversation. Those of Claude Code's own sub-agents are ignored."""

    def __init__(self) -> None:
        self._last: _Reply | None = None
        self._cut_off: _Reply | None = None  # the first, since the last tool call, that has text
        self._refused = False
        self._streamed: list[str] = []  # text that no `assistant` event has repeated yet

    @property
    def began(self) -> bool:
        return self._last is not None

    def handle(self, event: Event) -> None:
        if event.get("parent_tool_use_id"):
            return
        kind = event.get("type")
        if kind == "stream_event":
            self._handle_streamed(event["event"])
        elif kind == "assistant" and event["message"].get("model") != _OWN_MESSAGE:
            self._handle_message(event["message"])
        elif kind == "exit":
            log_dropped(self._streamed)

    def failure(self) -> HarnessError | None:
        """Return the error if the model refused, or its answer is not one finished reply."""
        if self._refused:
            return unfinished("refusal")
        reply = self._cut_off or self._last
        if reply and not is_finished(reply.stop_reason):
            return unfinished(reply.stop_reason)
        return None

    def _handle_streamed(self, event: Event) -> None:
        delta = event.get("delta", {})
        if event["type"] == "message_start":
            self._reply(event["message"]["id"])
        elif delta.get("type") == "text_delta":
            self._streamed.append(delta["text"])
        elif event["type"] == "message_delta" and self._last:
            self._stop(self._last, delta.get("stop_reason"))

    def _handle_message(self, message: Mapping[str, Any]) -> None:
        reply = self._reply(message["id"])
        self._stop(reply, message.get("stop_reason"))
        for block in message["content"]:
            if block["type"] == "text":
                self._streamed.clear()
                reply.has_text |= bool(block["text"].strip())
            elif block["type"] == "tool_use":  # the work goes on, so earlier text is not the answer
                self._cut_off, reply.has_text = None, False

    def _reply(self, id_: str) -> _Reply:
        """Return the reply with this id. A new id ends the reply before it."""
        last = self._last
        if last and last.id == id_:
            return last
        log_dropped(self._streamed)
        if last and last.has_text and not is_finished(last.stop_reason):
            self._cut_off = self._cut_off or last
        self._last = _Reply(id_)
        return self._last

    def _stop(self, reply: _Reply, stop_reason: str | None) -> None:
        reply.stop_reason = stop_reason or reply.stop_reason
        self._refused |= stop_reason == "refusal"

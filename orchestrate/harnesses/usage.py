"""Counts the tokens that a model uses, and reports them to the engine."""

from __future__ import annotations

from typing import NamedTuple

from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.reporting import agent_call


class Tokens(NamedTuple):
    input: int = 0  # includes the cached tokens
    output: int = 0
    cache_read: int = 0
    cache_write: int = 0

    def plus(self, other: Tokens) -> Tokens:
        return Tokens(*map(sum, zip(self, other)))


class Meter:
    """Reports an attempt's token usage, and keeps the total reported so far."""

    def __init__(self, briefing: Briefing) -> None:
        self._provider = briefing["provider"]
        self._total = Tokens()

    def add(self, model: str, tokens: Tokens) -> None:
        """Report the tokens of one request.

        Prices depend on a request's size, so never sum them.
        """
        if not any(tokens):
            return
        self._total = self._total.plus(tokens)
        counts = (f"--{name.replace('_', '-')}={count}" for name, count in tokens._asdict().items())
        agent_call("usage", f"--model={self._provider}:{model}", *counts)

    def reconcile(self, model: str, total: Tokens) -> None:
        """Report what the program's own `total` adds: it may include requests it did not show."""
        self.add(model, Tokens(*(max(count - seen, 0) for count, seen in zip(total, self._total))))

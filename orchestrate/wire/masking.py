"""Hides secret values in whatever leaves an attempt, in the spellings that programs give them."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from urllib.parse import quote

MASK = "***"
SHORTEST = 4  # masking less would spoil all text, and show the value by where the masks fall
SHORTEST_LINE = 16  # of a value with several, such as a key file


class Masker:
    def __init__(self, values: Iterable[str] = ()) -> None:
        self._forms = {form for value in values for form in _spellings(value)}

    def text(self, text: str) -> str:
        return self.up_to(text, len(text), 0)[0]

    def document(self, text: str) -> str:
        """Like `text`, but JSON stays JSON, and no choice of escapes hides a value in it."""
        if not self._forms:
            return text
        try:
            value = json.loads(text)
            if not isinstance(value, (dict, list, str)):
                return self.text(text)
            masked = self._within(value)
            if masked == value:
                return self.text(text)  # for a value that spans several of its parts
            return self.text(json.dumps(masked))
        except (ValueError, RecursionError):
            return self.text(text)

    def undecided(self, text: str) -> int:
        """Where an ending begins that more text could turn into a value."""
        earliest = len(text)
        for form in self._forms:
            at = text.find(form[0], max(0, len(text) - len(form) + 1), earliest)
            while at >= 0 and not form.startswith(text[at:]):
                at = text.find(form[0], at + 1, earliest)
            earliest = earliest if at < 0 else at
        return earliest

    def up_to(self, text: str, end: int, covered: int) -> tuple[str, int]:
        """`text[:end]` masked, and how much past it a mask covers. `covered` is the last such."""
        pieces = []
        for start, stop in sorted(self._spans(text, end)):
            if start >= covered:
                pieces += [text[covered:start], MASK]
            covered = max(covered, stop)
        return "".join([*pieces, text[covered:end]]), max(0, covered - end)

    def _spans(self, text: str, end: int) -> Iterator[tuple[int, int]]:
        for form in self._forms:
            at = text.find(form)
            while 0 <= at < end:
                yield at, at + len(form)
                at = text.find(form, at + 1)

    def _within(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.text(name): self._within(inner) for name, inner in value.items()}
        if isinstance(value, list):
            return [self._within(inner) for inner in value]
        if value is None or isinstance(value, bool):
            return value
        masked = self.text(str(value))
        return value if masked == str(value) else masked


class MaskedStream:
    """Passes text on as it comes, but for an ending that may be the first part of a value."""

    def __init__(self, masker: Masker, pass_on: Callable[[str], None]) -> None:
        self._masker = masker
        self._pass_on = pass_on
        self._held = ""
        self._covered = 0

    def write(self, text: str) -> None:
        self._held += text
        self._release(self._masker.undecided(self._held))

    def close(self) -> None:
        self._release(len(self._held))

    def _release(self, end: int) -> None:
        text, self._covered = self._masker.up_to(self._held, end, self._covered)
        self._held = self._held[end:]
        self._pass_on(text)


def _spellings(value: str) -> set[str]:
    lines = (line.strip() for line in value.splitlines())
    plain = {value, value.strip(), *(line for line in lines if len(line) >= SHORTEST_LINE)}
    plain = {text for text in plain if len(text.strip()) >= SHORTEST}
    once = {form for text in plain for form in _escaped(text)}
    twice = {form for text in once for form in _escaped(text)}  # JSON in a string of JSON
    return plain | once | twice | {quote(text, safe="", errors="replace") for text in plain}


def _escaped(text: str) -> Iterator[str]:
    """As Python, JavaScript, PHP, Go and Java write it in JSON."""
    for form in (json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1]):
        yield form
        yield form.replace("/", "\\/")
        yield re.sub("[<>&]", lambda found: f"\\u{ord(found[0]):04x}", form)
        yield re.sub(r"(?<=\\u)[0-9a-f]{4}", lambda found: found[0].upper(), form)

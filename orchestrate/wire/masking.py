"""Masks secret values in whatever leaves an attempt, including their JSON and URL encodings."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from urllib.parse import quote

MASK = "***"
SHORTEST = 4  # masking a shorter value would garble text, and the masks' positions would reveal it
SHORTEST_LINE = 16  # lines this long of a multi-line value, such as a key file, are masked singly


class Masker:
    """Replaces each of the given secret values with `MASK`."""

    def __init__(self, values: Iterable[str] = ()) -> None:
        self._forms = {form for value in values for form in _spellings(value)}

    def text(self, text: str) -> str:
        return self.mask_prefix(text, len(text), 0)[0]

    def document(self, text: str) -> str:
        """Mask text that may be JSON. JSON stays valid, and is masked however it is escaped."""
        if not self._forms:
            return text
        try:
            value = json.loads(text)
            if not isinstance(value, (dict, list, str)):
                return self.text(text)
            masked = self._mask_json(value)
            if masked == value:
                return self.text(text)  # a secret may span several JSON values
            return self.text(json.dumps(masked))
        except (ValueError, RecursionError):
            return self.text(text)

    def partial_match_start(self, text: str) -> int:
        """Return where a suffix starts that more text could complete to a secret, or the length."""
        earliest = len(text)
        for form in self._forms:
            at = text.find(form[0], max(0, len(text) - len(form) + 1), earliest)
            while at >= 0 and not form.startswith(text[at:]):
                at = text.find(form[0], at + 1, earliest)
            earliest = earliest if at < 0 else at
        return earliest

    def mask_prefix(self, text: str, end: int, covered: int) -> tuple[str, int]:
        """Mask `text[:end]`. Return it, and how many characters past `end` its last mask covers.

        `covered` is that count from the previous call on the same stream.
        """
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

    def _mask_json(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {self.text(name): self._mask_json(inner) for name, inner in value.items()}
        if isinstance(value, list):
            return [self._mask_json(inner) for inner in value]
        if value is None or isinstance(value, bool):
            return value
        masked = self.text(str(value))
        return value if masked == str(value) else masked


class MaskedStream:
    """Masks a stream of text as it arrives, buffering any suffix that may begin a secret."""

    def __init__(self, masker: Masker, write: Callable[[str], None]) -> None:
        self._masker = masker
        self._write = write
        self._buffer = ""
        self._covered = 0

    def write(self, text: str) -> None:
        self._buffer += text
        self._release(self._masker.partial_match_start(self._buffer))

    def close(self) -> None:
        self._release(len(self._buffer))

    def _release(self, end: int) -> None:
        text, self._covered = self._masker.mask_prefix(self._buffer, end, self._covered)
        self._buffer = self._buffer[end:]
        self._write(text)


def _spellings(value: str) -> set[str]:
    """Return every form in which `value`, or a long line of it, may appear in output."""
    lines = (line.strip() for line in value.splitlines())
    plain = {value, value.strip(), *(line for line in lines if len(line) >= SHORTEST_LINE)}
    plain = {text for text in plain if len(text.strip()) >= SHORTEST}
    escaped = {form for text in plain for form in _escaped(text)}
    escaped_twice = {form for text in escaped for form in _escaped(text)}  # nested JSON
    return (
        plain | escaped | escaped_twice | {quote(text, safe="", errors="replace") for text in plain}
    )


def _escaped(text: str) -> Iterator[str]:
    """Yield `text` as Python, JavaScript, PHP, Go and Java escape it in JSON."""
    for form in (json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1]):
        yield form
        yield form.replace("/", "\\/")
        yield re.sub("[<>&]", lambda match: f"\\u{ord(match[0]):04x}", form)
        yield re.sub(r"(?<=\\u)[0-9a-f]{4}", lambda match: match[0].upper(), form)

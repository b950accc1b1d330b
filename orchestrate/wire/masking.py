"""Masks secrets in whatever leaves an attempt. `secret_forms.py` says in which forms."""

from __future__ import annotations

import json
import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

from orchestrate.wire.secret_forms import SHORTEST, forms_of

MASK = "***"
_HEAD = 16  # one pattern finds this many first characters of any form, in one pass over the text


class Masker:
    """Replaces each of the given secret values with `MASK`."""

    def __init__(self, values: Iterable[str] = ()) -> None:
        self._forms = {form for value in values for form in forms_of(value)}
        self._in_order = sorted(self._forms)
        self._longest = max(map(len, self._forms), default=0)
        self._lengths = {
            head: sorted({*map(len, forms), *range(SHORTEST, len(head))}, reverse=True)
            for head, forms in groupby(self._in_order, lambda form: form[:_HEAD])
        }
        self._heads = re.compile(_any_of(self._lengths))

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
        earliest = max(0, len(text) - self._longest + 1)
        tail = max(earliest, len(text) - _HEAD)  # from here on, even a head may be incomplete
        starts = [head.start() for head in self._find_heads(text, earliest, tail)]
        for at in (*starts, *range(tail, len(text))):
            suffix = text[at:]
            following = bisect_right(self._in_order, suffix)
            if following < len(self._in_order) and self._in_order[following].startswith(suffix):
                return at
        return len(text)

    def mask_prefix(self, text: str, end: int, covered: int) -> tuple[str, int]:
        """Mask `text[:end]`. Return it, and how many characters past `end` its last mask covers.

        `covered` is that count from the previous call on the same stream.
        """
        pieces = []
        for start, stop in self._spans(text, end):
            if start >= covered:
                pieces += [text[covered:start], MASK]
            covered = max(covered, stop)
        return "".join([*pieces, text[covered:end]]), max(0, covered - end)

    def _spans(self, text: str, end: int) -> Iterator[tuple[int, int]]:
        """Yield, in order, the longest form that starts at each place before `end`."""
        for head in self._find_heads(text, 0, end):
            at = head.start()
            for length in self._lengths[head[0]]:
                if at + length <= len(text) and text[at : at + length] in self._forms:
                    yield at, at + length
                    break

    def _find_heads(self, text: str, start: int, end: int) -> Iterator[re.Match[str]]:
        """Yield the heads that start in `text[start:end]`, also those that overlap."""
        while self._forms and (head := self._heads.search(text, start)) and head.start() < end:
            yield head
            start = head.start() + 1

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


def _any_of(texts: Iterable[str]) -> str:
    """Return a pattern for the longest of the texts, as a tree so that many cost little more."""
    branches: list[str] = []
    ends_here = False
    for first, group in groupby(sorted(texts), lambda text: text[:1]):
        if first:
            branches.append(re.escape(first) + _any_of(text[1:] for text in group))
        else:
            ends_here = True
    if len(branches) == 1 and not ends_here:
        return branches[0]
    return f"(?:{'|'.join(branches)}){'?' if ends_here else ''}" if branches else ""

"""The nearest match for a mistyped name."""

import difflib
from collections.abc import Iterable

_MOST_HINTS = 20


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing when no candidate is close."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


class Hints:
    """Suggestions for the first few mistakes only: each searches all of the candidates."""

    def __init__(self) -> None:
        self._left = _MOST_HINTS

    def suggest(self, word: str, candidates: Iterable[str]) -> str:
        self._left -= 1
        return suggestion(word, candidates) if self._left >= 0 else ""

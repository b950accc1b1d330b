"""The nearest match for a mistyped name."""

import difflib
from collections.abc import Iterable

_MOST_HINTS = 20


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """Return " Did you mean ...?" to append to a message, or "" if no candidate is close."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


class Hints:
    """Gives suggestions for the first few mistakes only, since each searches every candidate."""

    def __init__(self) -> None:
        self._left = _MOST_HINTS

    def suggest(self, word: str, candidates: Iterable[str]) -> str:
        self._left -= 1
        return suggestion(word, candidates) if self._left >= 0 else ""

"""The nearest match for a mistyped name."""

import difflib
from collections.abc import Iterable

_MOST_HINTS = 20


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """Return " Did you mean ...?" to append to a message, or "" if no candidate is close."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1)
    return f" Did you mean '{by_folded[close[0]]}'?" if close else ""


def is_misspelling(word: str, name: str) -> bool:
    """Return whether `word` is `name` but for its case, a letter or so, or their order.

    This is stricter than `suggestion`, for a word that may well be right as it is.
    """
    word, name = word.casefold()[:200], name.casefold()[:200]
    return word[:1] == name[:1] and (
        sorted(word) == sorted(name) or difflib.SequenceMatcher(None, word, name).ratio() >= 0.8
    )


class Hints:
    """Gives suggestions for the first few mistakes only, since each searches every candidate."""

    def __init__(self) -> None:
        self._left = _MOST_HINTS

    def suggest(self, word: str, candidates: Iterable[str]) -> str:
        self._left -= 1
        return suggestion(word, candidates) if self._left >= 0 else ""

"""Keep a reply small enough for a model's context, and say what was left out."""

import json
from collections.abc import Iterable
from typing import Any

from orchestrate.model.views import RunSummary

Json = dict[str, Any]

LONG = 16_000  # the most characters of a single value that was asked for
SHORT = 1_000  # the most characters of each field of an entry in a list
_LIST_CHARACTERS = 24_000


def as_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def cut(value: Any, limit: int) -> Any:
    """Return `value`, or if it is over `limit` characters its head and tail around a note."""
    text = value if isinstance(value, str) else as_text(value)
    if len(text) <= limit:
        return value
    note = f"[… {len(text) - limit:,} of {len(text):,} characters cut …]"
    return text[: limit // 2] + note + text[-(limit // 2) :]


def cut_fields(entry: Json, limit: int) -> Json:
    """Cut each field. `waits_for` stays an object, so that its id can still be read."""
    return {
        name: cut_fields(value, limit) if name == "waits_for" and value else cut(value, limit)
        for name, value in entry.items()
    }


def brief(run: RunSummary) -> Json:
    """Return a run's summary as JSON, with long fields cut."""
    return cut_fields(run.model_dump(mode="json"), SHORT)


def take_fitting(entries: Iterable[Json], limit: int = SHORT) -> tuple[list[Json], bool]:
    """Return the entries that fit in one reply, and whether there are more.

    Each field is cut to `limit` characters. Reading stops at the first entry that does not fit.
    """
    taken: list[Json] = []
    size = 0
    for entry in (cut_fields(raw, limit) for raw in entries):
        size += len(as_text(entry))
        if taken and size > _LIST_CHARACTERS:
            return taken, True
        taken.append(entry)
    return taken, False

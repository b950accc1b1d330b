"""Keep a reply small enough for a model's context, and say what was left out."""

import json
from collections.abc import Iterable
from typing import Any

from orchestrate.model.views import RunSummary

Json = dict[str, Any]

LONG = 16_000  # characters: of the one value that was asked for
SHORT = 1_000  # of each value of an entry in a list
_LIST = 24_000


def as_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def cut(value: Any, most: int) -> Any:
    """One that is too long becomes text: its head and its tail, with a note between them."""
    text = value if isinstance(value, str) else as_text(value)
    if len(text) <= most:
        return value
    note = f"[… {len(text) - most:,} of {len(text):,} characters cut …]"
    return text[: most // 2] + note + text[-(most // 2) :]


def cut_fields(entry: Json, most: int) -> Json:
    return {name: cut(value, most) for name, value in entry.items()}


def brief(run: RunSummary) -> Json:
    return cut_fields(run.model_dump(mode="json"), SHORT)


def first_of(entries: Iterable[Json], most: int = SHORT) -> tuple[list[Json], bool]:
    """Those that fit, and whether there are more. No more than that are read."""
    taken: list[Json] = []
    size = 0
    for entry in (cut_fields(at, most) for at in entries):
        size += len(as_text(entry))
        if taken and size > _LIST:
            return taken, True
        taken.append(entry)
    return taken, False

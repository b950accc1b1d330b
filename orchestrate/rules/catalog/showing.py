"""Stored definitions, and changes to them, as users read them."""

from collections.abc import Iterable
from typing import Any
from urllib.parse import quote

from orchestrate.errors import Problem
from orchestrate.model import jsontext
from orchestrate.model.catalog import Catalog, Difference, Edit, Entry, FieldChange, Shown
from orchestrate.model.definitions import Task
from orchestrate.model.kinds import WEBHOOK, Kind
from orchestrate.model.replies import PREFIX
from orchestrate.model.webhooks import INBOUND
from orchestrate.rules.assignment.complexity import level_of, thresholds_of

# The defaults of these are not shown, since a task of another type is refused if it has them.
_TYPE_SPECIFIC_FIELDS = ("foreach_mode", "max_turns")
_VALUE_CHARACTERS = 120


def show(catalog: Catalog, entry: Entry, warnings: Iterable[Problem] = ()) -> Shown:
    """Return a definition with its informative defaults, in a form that can be stored again."""
    definition = entry.definition
    written, all_fields = entry.fields, definition.model_dump(mode="json")
    if isinstance(definition, Task):
        written["complexity_level"] = level_of(definition, thresholds_of(catalog)).value
    fields = {
        name: _int_if_whole(written.get(name, all_fields[name]))
        for name, value in all_fields.items()
        if name in written
        or not (value is None or isinstance(value, dict) or name in _TYPE_SPECIFIC_FIELDS)
    }
    return Shown(
        fields={"id": entry.id} | fields, etag=entry.etag, warnings=tuple(map(str, warnings))
    )


def with_webhook_url(shown: Shown, kind: Kind, workspace: str) -> Shown:
    """Add an inbound webhook's URL, relative to the API's root. Only the caller knows the host."""
    if kind is not WEBHOOK or shown.fields["type"] not in INBOUND:
        return shown
    url = f"{PREFIX}/hooks/{workspace}/{quote(shown.fields['id'])}"
    return shown.model_copy(update={"fields": shown.fields | {"url": url}})


def _int_if_whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def difference(edit: Edit) -> Difference:
    """Describe a creation or an update. An update lists the fields that change."""
    fields = []
    if edit.before and edit.after:
        before, after = edit.before.fields, edit.after.fields
        for name in before | after:
            old, new = (
                jsontext.dumps(_int_if_whole(side[name])) if name in side else ""
                for side in (before, after)
            )
            if old != new:
                fields.append(
                    FieldChange(field=name, before=_clip(old, new), after=_clip(new, old))
                )
    action = "update" if edit.before else "create"
    return Difference(kind=edit.kind.noun, id=edit.id, action=action, fields=fields)


def _clip(text: str, other: str) -> str | None:
    """Shorten a long value to the part where it begins to differ from `other`."""
    if len(text) <= _VALUE_CHARACTERS:
        return text or None
    pairs = enumerate(zip(text, other, strict=False))
    same = next((at for at, (a, b) in pairs if a != b), min(len(text), len(other)))
    begin = max(same - _VALUE_CHARACTERS // 4, 0)
    end = begin + _VALUE_CHARACTERS
    return "…" * (begin > 0) + text[begin:end] + "…" * (end < len(text))

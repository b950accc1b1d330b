"""Apply a partial update to the fields of a stored definition."""

from collections.abc import Mapping
from typing import Any

from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import TASK
from orchestrate.rules.catalog.showing import show

# These maps are replaced and not merged, since their fields depend on one another.
_REPLACED_WHOLE = ("schedule",)


def merged(fields: Mapping[str, Any], patch: Mapping[str, Any]) -> dict[str, Any]:
    """Apply a JSON merge patch (RFC 7396): null removes a field, and maps are merged."""
    result = dict(fields)
    for name, value in patch.items():
        if value is None:
            result.pop(name, None)
        elif isinstance(value, dict) and isinstance(result.get(name), dict):
            result[name] = merged({} if name in _REPLACED_WHOLE else result[name], value)
        else:
            result[name] = value
    return result


def without_derived(
    fields: Mapping[str, Any], catalog: Catalog, before: Entry | None
) -> Mapping[str, Any]:
    """Undo a task's derived `complexity_level` if a client only read it and sent it back.

    Storing it would declare the level, which would then stop following the estimate.
    """
    name = "complexity_level"
    if before and before.kind is TASK and fields.get(name) == show(catalog, before).fields[name]:
        return merged(fields, {name: before.fields.get(name)})
    return fields

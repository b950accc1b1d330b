"""A stored definition's fields after an update."""

from collections.abc import Mapping
from typing import Any

from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import TASK
from orchestrate.rules.catalog.showing import show

# Their fields depend on one another, so that a new one merged into the old would make no sense.
_REPLACED_WHOLE = ("schedule",)


def merged(fields: Mapping[str, Any], patch: Mapping[str, Any]) -> dict[str, Any]:
    """As in RFC 7396: null removes a field, and maps are merged."""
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
    """A level that was only read and sent back is not declared: it follows the estimate still."""
    name = "complexity_level"
    if before and before.kind is TASK and fields.get(name) == show(catalog, before).fields[name]:
        return merged(fields, {name: before.fields.get(name)})
    return fields

"""Validates one value against its field's type, and rewords pydantic's errors for a person."""

import re
from functools import cache
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from orchestrate.formats.checking.keys import fields_by_key
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar, is_empty, is_null
from orchestrate.formats.parsing.report import Report
from orchestrate.model.definitions import Definition

_WRITE_TEXT = "write text, in quotes if it holds ': ' or starts with a bracket"
_REMEDIES = {
    "string": _WRITE_TEXT,
    "int": "write a whole number",
    "bool": "write true or false",
    "tuple": "write a list, such as [a, b]",
    "dict": "write a map of names to values",
    "greater_than": "write more than {gt}",
    "greater_than_equal": "write {ge} or more",
    "less_than_equal": "write {le} or less",
    "too_long": "give it at most {max_length:,} entries",
    "model": "write a map of its fields",
    "extra_forbidden": "remove this field, which is unknown",
    "enum": "write {expected}",
    "value_error": "{error}",
}


def read_text_value(node: Node, subject: str, report: Report) -> str | None:
    """Return a scalar's text, or None after reporting that the node is not a scalar."""
    if isinstance(node, Scalar):
        return node.text
    report.bad_value(node, subject, _WRITE_TEXT)
    return None


def read_typed(model: type[Definition], name: str, node: Node, subject: str, report: Report) -> Any:
    """Return the validated value of the field `name`, or None after reporting why it is invalid."""
    try:
        return _adapter(model, name).validate_python(_as_text(node))
    except ValidationError as error:
        faults: dict[Node, tuple[str, ErrorDetails]] = {}
        for details in error.errors(include_url=False, include_input=False):
            bad_node, path = _locate_error(node, details["loc"])
            faults.setdefault(bad_node, (path, details))
    # Every member of a union reports an error. The one about a nested value is the relevant one.
    if len(faults) > 1:
        faults.pop(node, None)
    for bad_node, (path, details) in faults.items():
        report.bad_value(bad_node, subject + path, _remedy(details))
    return None


@cache
def _adapter(model: type[Definition], name: str) -> TypeAdapter[Any]:
    field = fields_by_key(model)[name]
    annotation: Any = field.annotation
    return TypeAdapter(Annotated[annotation, *field.metadata] if field.metadata else annotation)


def _as_text(node: Node) -> Any:
    """Convert a node to plain data. Scalars stay text: the field's type decides their meaning."""
    if isinstance(node, Scalar):
        return None if is_empty(node) else node.text
    if isinstance(node, List):
        return [_as_text(member) for member in node.members]
    if isinstance(node, Map):
        return {name: _as_text(v) for name, (_, v) in node.pairs.items() if not is_null(v)}
    return node


def _locate_error(node: Node, location: tuple[int | str, ...]) -> tuple[Node, str]:
    """Return the node and path of a pydantic error, skipping steps that name a union's member."""
    path = ""
    for step in location:
        if isinstance(node, List) and isinstance(step, int):
            node, path = node.members[step], f"{path}[{step}]"
        elif isinstance(node, Map) and isinstance(step, str) and step in node.pairs:
            key, node = node.pairs[step]
            if location[-1] == "[key]":
                return key, f"{path} name"
            path = f"{path}.{step[:60]}"
    return node, path


def _remedy(details: ErrorDetails) -> str:
    kind = details["type"]
    if kind == "missing":
        return f"add '{details['loc'][-1]}'"
    remedy = _REMEDIES.get(kind) or _REMEDIES.get(re.sub("_.*", "", kind))
    return (remedy or "write a value of this field's type").format_map(details.get("ctx", {}))

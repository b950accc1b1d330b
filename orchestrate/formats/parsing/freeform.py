"""Converts values that have no declared type, such as those of `input` and `metadata`."""

import math
import re
from typing import Any

from orchestrate.formats.parsing.nodes import NULLS, List, Map, Node, Scalar, is_empty
from orchestrate.formats.parsing.report import Report
from orchestrate.model.jsontext import Spelled

# Well under the limit on a document, so that the value still fits wherever it is embedded.
_DEPTH = 64
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(NULLS),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}


def number(text: str) -> int | float | None:
    """Parse a finite JSON number. Return None for other text, such as `007`, `.5` or `1_000`."""
    match = _NUMBER.fullmatch(text)
    if not match or not math.isfinite(float(text)):
        return None
    return Spelled(text) if match[1] or match[2] else int(text)


def free_value(node: Node, report: Report, depth: int = 0) -> Any:
    """Convert a node to plain data. Unquoted scalars may become numbers, booleans or None."""
    if isinstance(node, Scalar):
        if not node.plain:
            return node.text
        if node.text in _WORDS:
            return _WORDS[node.text]
        return node.text if (value := number(node.text)) is None else value
    if depth >= _DEPTH:
        report.problem(node, f"this value is nested more than {_DEPTH} deep. Flatten it.")
    elif isinstance(node, List):
        return [free_value(member, report, depth + 1) for member in node.members]
    elif isinstance(node, Map):
        return {
            name: free_value(member, report, depth + 1)
            for name, (_, member) in node.pairs.items()
            if not is_empty(member)
        }
    return None

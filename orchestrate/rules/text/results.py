"""A command's standard output as a result."""

import json
import re
from typing import Any

# Deeper JSON would overflow the stack of whatever reads it next, so it stays text.
_DEEPEST = 100


def to_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def result_json(output: str) -> str:
    """JSON if the whole output is an object or an array, else the text less its final newline."""
    if output.lstrip().startswith(("{", "[")):
        try:
            value = json.loads(output)
            if _shallow(value):
                return re.sub("[\ud800-\udfff]", "\ufffd", to_json(value))
        except (ValueError, RecursionError):
            pass
    return to_json(output.removesuffix("\n"))


def _shallow(value: Any) -> bool:
    level = [value]
    for _ in range(_DEEPEST):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
        if not level:
            return True
    return False

"""Turn a command's standard output into a step's result."""

import json
import re
from typing import Any

# Deeper JSON would overflow the stack of whatever reads it next, so it stays text.
_MAX_DEPTH = 100


def to_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def result_json(output: str) -> str:
    """Return the result, as JSON text, for a command's output.

    Output that is one JSON object or array is kept as data. Any other output becomes a string,
    without its final newline.
    """
    if output.lstrip().startswith(("{", "[")):
        try:
            value = json.loads(output)
            if _within_max_depth(value):
                return re.sub("[\ud800-\udfff]", "\ufffd", to_json(value))
        except (ValueError, RecursionError):
            pass
    return to_json(output.removesuffix("\n"))


def _within_max_depth(value: Any) -> bool:
    level = [value]
    for _ in range(_MAX_DEPTH):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, dict | list)
        ]
        if not level:
            return True
    return False

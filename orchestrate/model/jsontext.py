"""JSON text in which a decimal keeps its spelling, so that version 3.10 never becomes 3.1."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, NoReturn, Self

_SURROGATE = re.compile("[\ud800-\udfff]")
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


class Spelled(float):
    """A decimal whose `str()` is the JSON number it was read from."""

    __slots__ = ("_spelling",)
    _spelling: str

    def __new__(cls, spelling: str) -> Self:
        number = super().__new__(cls, spelling)
        if not math.isfinite(number):
            raise ValueError(f"{spelling[:40]} is not a finite number")
        number._spelling = str(spelling)
        return number

    def __repr__(self) -> str:
        return self._spelling

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self._spelling,)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


def loads(text: str | bytes) -> Any:
    """Parse strict JSON. Raise `ValueError` if it is invalid, or nested too deeply to read."""
    try:
        return json.loads(text, parse_float=Spelled, parse_constant=_refuse_constant)
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


def dumps(value: Any) -> str:
    """Write JSON like `json.dumps(value, ensure_ascii=False)`, but keep each decimal's spelling."""
    parts: list[str] = []
    # No recursion: whatever `loads` could read must be writable from a deeper call stack too.
    unfinished: list[tuple[Iterator[tuple[str, Any]], str]] = [(iter([("", value)]), "")]
    while unfinished:
        for lead, member in unfinished[-1][0]:
            if isinstance(member, dict | list | tuple):
                opening, closing = ("{", "}") if isinstance(member, dict) else ("[", "]")
                parts.append(lead + opening)
                unfinished.append((_members(member), closing))
                break
            parts.append(lead + (str(member) if isinstance(member, Spelled) else _encode(member)))
        else:
            parts.append(unfinished.pop()[1])
    # Half a surrogate pair has no UTF-8 form, so it stays an escape.
    return _SURROGATE.sub(lambda half: f"\\u{ord(half[0]):04x}", "".join(parts))


def _members(value: dict[Any, Any] | list[Any] | tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Yield each member with the text that comes before it: a comma, and a map's key."""
    comma = ""
    for member in value:
        if isinstance(value, dict):
            yield f"{comma}{_encode(str(member))}: ", value[member]
        else:
            yield comma, member
        comma = ", "

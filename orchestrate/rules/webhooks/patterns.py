"""EventBridge's event patterns. Reading one raises `ValueError` with a remedy, or gives a test."""

import ipaddress
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

Test = Callable[[Any], bool]

_ABSENT = object()
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}
_ON_TEXT = ("prefix", "suffix", "equals-ignore-case", "wildcard")


def matcher(pattern: Any) -> Test:
    if not isinstance(pattern, dict) or not pattern:
        raise ValueError("write a map of fields to lists of values, such as {source: [shop]}")
    tests = [_clause(name, wanted) for name, wanted in pattern.items()]
    return lambda value: any(all(test(one) for test in tests) for one in _members(value))


def _clause(name: str, wanted: Any) -> Test:
    if isinstance(wanted, dict):
        test = matcher(wanted)
    elif not isinstance(wanted, list) or not wanted:
        raise ValueError(f"write the values of '{name[:60]}' as a list, even if there is one")
    elif name == "$or":
        return _either([matcher(choice) for choice in wanted])
    else:
        test = _on_members(_either([_value_test(choice) for choice in wanted]))
    return lambda holder: test(holder.get(name, _ABSENT) if isinstance(holder, dict) else _ABSENT)


def _members(value: Any) -> list[Any]:
    """A list in an event matches if one of its members does."""
    return (value or [_ABSENT]) if isinstance(value, list) else [value]


def _on_members(test: Test) -> Test:
    # Only leaves have values: to EventBridge a field that holds a map does not exist.
    return lambda value: any(test(_ABSENT if isinstance(v, dict) else v) for v in _members(value))


def _either(tests: list[Test]) -> Test:
    return lambda value: any(test(value) for test in tests)


def _value_test(wanted: Any) -> Test:
    if not isinstance(wanted, dict | list):
        return lambda value: value == wanted and isinstance(value, bool) == isinstance(wanted, bool)
    match list(wanted.items()) if isinstance(wanted, dict) else None:
        case [("exists", bool(exists))]:
            return lambda value: (value is not _ABSENT) == exists
        case [("anything-but", unwanted)]:
            return _anything_but(unwanted)
        case [("numeric", list(terms))]:
            return _numeric(terms)
        case [("cidr", str(block))]:
            return _within(block)
        case [("prefix" | "suffix" as how, {"equals-ignore-case": str(text)})]:
            exact = _text_test(how, text.casefold())
            return lambda value: isinstance(value, str) and exact(value.casefold())
        case [(how, str(text))] if how in _ON_TEXT:
            return _text_test(how, text)
    raise ValueError(
        f"write a value, or one of {', '.join(_ON_TEXT)} with text, cidr, numeric, exists or "
        "anything-but"
    )


def _anything_but(unwanted: Any) -> Test:
    if isinstance(unwanted, Mapping):
        choices = [{how: one} for how, some in unwanted.items() for one in _members(some)]
    else:
        choices = _members(unwanted)
    test = _either([_value_test(choice) for choice in choices])
    return lambda value: value is not _ABSENT and not test(value)


def _numeric(terms: list[Any]) -> Test:
    pairs = list(zip(map(str, terms[::2]), terms[1::2], strict=False))
    sound = all(how in _COMPARISONS and _is_number(bound) for how, bound in pairs)
    if len(terms) not in (2, 4) or not sound:
        raise ValueError('write numeric as [">", 0] or [">", 0, "<=", 5]')
    return lambda value: _is_number(value) and all(_COMPARISONS[how](value, n) for how, n in pairs)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _within(block: str) -> Test:
    try:
        network = ipaddress.ip_network(block, strict=False)
    except ValueError:
        raise ValueError("write cidr as a block of addresses, such as 10.0.0.0/24") from None

    def test(value: Any) -> bool:
        try:
            return isinstance(value, str) and ipaddress.ip_address(value) in network
        except ValueError:
            return False

    return test


def _text_test(how: str, text: str) -> Test:
    tests: dict[str, Callable[[str], bool]] = {
        "prefix": lambda value: value.startswith(text),
        "suffix": lambda value: value.endswith(text),
        "equals-ignore-case": lambda value: value.casefold() == text.casefold(),
        "wildcard": lambda value: fits_wildcard(value, text),
    }
    return lambda value: isinstance(value, str) and tests[how](value)


def fits_wildcard(value: str, wildcard: str) -> bool:
    """`*` stands for any text, and `\\*` for itself. It never backtracks."""
    first, *rest = (part.replace("\\*", "*") for part in re.split(r"(?<!\\)\*", wildcard))
    if not rest:
        return value == first
    at = len(first)
    for part in rest[:-1]:
        if (at := value.find(part, at)) < 0:
            return False
        at += len(part)
    return value.startswith(first) and value[at:].endswith(rest[-1]) and at <= len(value)

"""Match events against EventBridge's event patterns."""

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
_TEXT_OPS = ("prefix", "suffix", "equals-ignore-case", "wildcard")


def matcher(pattern: Any) -> Test:
    """Compile a pattern into a test of an event. Raise `ValueError`, with a remedy, if invalid."""
    if not isinstance(pattern, dict) or not pattern:
        raise ValueError("write a map of fields to lists of values, such as {source: [shop]}")
    tests = [_field_test(name, wanted) for name, wanted in pattern.items()]
    return lambda value: any(all(test(one) for test in tests) for one in _members(value))


def _field_test(name: str, wanted: Any) -> Test:
    if isinstance(wanted, dict):
        test = matcher(wanted)
    elif not isinstance(wanted, list) or not wanted:
        raise ValueError(f"write the values of '{name[:60]}' as a list, even if there is one")
    elif name == "$or":
        return _any_of([matcher(choice) for choice in wanted])
    else:
        test = _on_any_member(_any_of([_value_test(choice) for choice in wanted]))
    return lambda parent: test(parent.get(name, _ABSENT) if isinstance(parent, dict) else _ABSENT)


def _members(value: Any) -> list[Any]:
    """Return the values to test. A list in an event matches if one of its members does."""
    return (value or [_ABSENT]) if isinstance(value, list) else [value]


def _on_any_member(test: Test) -> Test:
    # Only leaves have values: to EventBridge a field that holds a map does not exist.
    return lambda value: any(test(_ABSENT if isinstance(v, dict) else v) for v in _members(value))


def _any_of(tests: list[Test]) -> Test:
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
            return _in_cidr(block)
        case [("prefix" | "suffix" as op, {"equals-ignore-case": str(text)})]:
            exact = _text_test(op, text.casefold())
            return lambda value: isinstance(value, str) and exact(value.casefold())
        case [(op, str(text))] if op in _TEXT_OPS:
            return _text_test(op, text)
    raise ValueError(
        f"write a value, or one of {', '.join(_TEXT_OPS)} with text, cidr, numeric, exists or "
        "anything-but"
    )


def _anything_but(unwanted: Any) -> Test:
    if isinstance(unwanted, Mapping):
        choices = [{op: one} for op, some in unwanted.items() for one in _members(some)]
    else:
        choices = _members(unwanted)
    test = _any_of([_value_test(choice) for choice in choices])
    return lambda value: value is not _ABSENT and not test(value)


def _numeric(terms: list[Any]) -> Test:
    pairs = list(zip(map(str, terms[::2]), terms[1::2], strict=False))
    valid = all(op in _COMPARISONS and _is_number(bound) for op, bound in pairs)
    if len(terms) not in (2, 4) or not valid:
        raise ValueError('write numeric as [">", 0] or [">", 0, "<=", 5]')
    return lambda value: _is_number(value) and all(_COMPARISONS[op](value, n) for op, n in pairs)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _in_cidr(block: str) -> Test:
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


def _text_test(op: str, text: str) -> Test:
    tests: dict[str, Callable[[str], bool]] = {
        "prefix": lambda value: value.startswith(text),
        "suffix": lambda value: value.endswith(text),
        "equals-ignore-case": lambda value: value.casefold() == text.casefold(),
        "wildcard": lambda value: fits_wildcard(value, text),
    }
    return lambda value: isinstance(value, str) and tests[op](value)


def fits_wildcard(value: str, wildcard: str) -> bool:
    """Return whether `value` matches `wildcard`, without backtracking.

    `*` stands for any text, and `\\*` for a literal asterisk.
    """
    first, *rest = (part.replace("\\*", "*") for part in re.split(r"(?<!\\)\*", wildcard))
    if not rest:
        return value == first
    at = len(first)
    for part in rest[:-1]:
        if (at := value.find(part, at)) < 0:
            return False
        at += len(part)
    return value.startswith(first) and value[at:].endswith(rest[-1]) and at <= len(value)

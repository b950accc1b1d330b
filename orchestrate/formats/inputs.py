"""Builds a run's input from the workflow's defaults and the values that override them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from orchestrate.formats.parsing.freeform import free_value, number
from orchestrate.formats.parsing.nodes import List, Map, Node, is_empty, located, quoted
from orchestrate.formats.parsing.posted import to_node
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.syntax import parse
from orchestrate.formats.parsing.text import SURROGATE

_BOOLEAN = "true or false"
_NUMBER = "a number, such as 3 or 0.5"
_LIST = 'a list, such as ["a", "b"]'
_MAP = 'a map, such as {"a": 1}'


def split_assignments(texts: Sequence[str], report: Report) -> dict[str, str]:
    """Parse the command line's KEY=VALUE texts. If a key is repeated, the last value wins."""
    given = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not key or not equals:
            report.problem(None, f"--input {quoted(text)} is not KEY=VALUE. Write both, with '='.")
        elif SURROGATE.search(text):
            report.problem(None, f"--input {quoted(text)} is not valid UTF-8. Convert it first.")
        else:
            given[key] = value
    return given


def resolve_input(sections: list[Node], given: Mapping[str, Any], report: Report) -> dict[str, Any]:
    """Return the defaults in the `input` sections, overridden by the `given` values."""
    return _apply_overrides(*_defaults(sections, report), given, report)


def override_defaults(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored workflow's defaults overridden by `given`, or raise `InvalidWorkflow`."""
    report = Report()
    values = _apply_overrides(dict(defaults), defaults, given, report)
    report.raise_problems()
    return values


def _apply_overrides(
    values: dict[str, Any], declared: Collection[str], given: Mapping[str, Any], report: Report
) -> dict[str, Any]:
    """Write `given` into `values`, converting text to the type of the default it replaces."""
    try:
        overrides = free_value(to_node(dict(given), "input", report), report)
    except Unreadable as error:
        report.problem(None, str(error))
        return values
    for key, value in overrides.items():
        if key not in declared and (hint := report.suggest(key, declared)):
            report.warning(
                None, f"input {quoted(key)} is not one that the workflow declares.{hint}"
            )
        expected = _type_name(values.get(key))
        parsed = _from_text(value, expected) if expected and isinstance(value, str) else value
        if expected and _type_name(parsed) != expected:
            shown = quoted(value) if isinstance(value, str) else "of another kind"
            report.problem(
                None,
                f"input {quoted(key)} cannot be {shown}: like its default, it must be {expected}.",
            )
        values[key] = parsed
    return values


def _defaults(sections: list[Node], report: Report) -> tuple[dict[str, Any], dict[str, Node]]:
    """Return the default values, and the node of every declared key, with a default or not."""
    values: dict[str, Any] = {}
    declared: dict[str, Node] = {}
    for section in sections:
        if not isinstance(section, Map):
            report.bad_value(section, "input", "write a map of names to default values")
            continue
        for name, (key, node) in section.pairs.items():
            declared.setdefault(name, key)
            if is_empty(node):
                continue
            value = free_value(node, report, depth=1)
            if name not in values:
                values[name], declared[name] = value, key
            elif (values[name], _type_name(values[name])) != (value, _type_name(value)):
                report.problem(
                    key,
                    f"input {quoted(name)} has another default at {located(declared[name])}. "
                    "Keep one.",
                )
    return values, declared


def _type_name(value: Any) -> str | None:
    """Describe the value's type for a message. Text and null give None: they accept any value."""
    match value:
        case bool():
            return _BOOLEAN
        case int() | float():
            return _NUMBER
        case list():
            return _LIST
        case dict():
            return _MAP
    return None


def _from_text(text: str, expected: str) -> Any:
    if expected == _BOOLEAN:
        return {"true": True, "false": False}.get(text.strip().lower())
    if expected == _NUMBER:
        return number(text.strip())
    # A list or a map is read like one in a file, so [a, b] needs no quotes to survive a shell.
    scratch = Report()
    try:
        documents = parse(text, "input", scratch)
    except Unreadable:
        return None
    if len(documents) != 1 or not isinstance(documents[0], List | Map):
        return None
    value = free_value(documents[0], scratch, depth=1)
    return None if scratch.problems else value

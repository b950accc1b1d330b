"""Rewords the YAML parser's errors to say what went wrong and what to type instead."""

import re

from ruamel.yaml.error import MarkedYAMLError

from orchestrate.formats.parsing.report import Unreadable

_TABS = "the line is indented with a tab, which YAML forbids. Replace the tabs with spaces."
_BRACES = (
    "YAML reads an unquoted {{ as the start of a map. "
    'Put the whole value in quotes, as in "{{ input.name }}".'
)
_QUOTE_IT = "Put the whole value in quotes, or write it as a block under '|'."
_UNQUOTED_BRACES = re.compile(r"(?:^|[:,\[-])\s*\{\{")
_VALUE_AFTER_CLOSING = re.compile(r"""[:-] +(?:".*"|'.*'|\[.*\]|\{.*\}) *$""")


def explain_yaml_error(error: MarkedYAMLError, text: str) -> Unreadable:
    lines = text.removesuffix("\n").split("\n")
    mark = error.problem_mark
    line = min(mark.line, len(lines) - 1)
    opened = min(error.context_mark.line, line) if error.context_mark else line
    column = mark.column if mark.line == line else len(lines[line])
    # 300 characters are enough context, and keep the patterns fast on a file of one long line.
    before = lines[line][max(0, column - 300) : column]
    here = lines[line][column : column + 2]
    problem, context = str(error.problem), str(error.context)

    if "quoted scalar" in context and "escape" not in problem and "hex" not in problem:
        return Unreadable("the quote opened here is never closed. Close it.", opened + 1)
    if "simple key" in context:
        return Unreadable(
            "this line is neither 'key: value' nor part of the value above. "
            "Add the colon and a space after it, or indent the line further.",
            opened + 1,
        )
    if here.startswith("\t") and not before.strip(" \t-"):
        return Unreadable(_TABS, line + 1)
    if _UNQUOTED_BRACES.search(before) or ("flow" in context and here == "{{"):
        return Unreadable(_BRACES, line + 1)
    if "flow" in context and "expected ','" in problem:
        opening, closing = ("{", "}") if "mapping" in context else ("[", "]")
        return Unreadable(
            f"the {opening} opened on line {opened + 1} needs a comma or its {closing} by here. "
            "Add it, or put quotes around a value that holds ': ', commas or brackets.",
            line + 1,
        )
    return Unreadable(_remedy(problem, context, before, here), line + 1)


def _remedy(problem: str, context: str, before: str, here: str) -> str:
    if "quoted scalar" in context:
        return (
            "a backslash in double quotes starts an escape, and this one is not valid. "
            "Double the backslash, or use single quotes."
        )
    if "mapping values" in problem and ": " in before:
        return f"YAML reads ': ' in an unquoted value as a new key. {_QUOTE_IT}"
    if "cannot start any token" in problem:
        return f"an unquoted value cannot start with {here[:1]!r}. {_QUOTE_IT}"
    if "alias" in context or "anchor" in context or "tag" in context:
        return f"YAML gives a meaning to '*', '&' and '!' at the start of a value. {_QUOTE_IT}"
    if "block scalar" in context:
        return "text cannot follow '|' or '>' directly. Start it on the next line, or quote it."
    if _VALUE_AFTER_CLOSING.search(before):
        return f"the value goes on after its closing quote or bracket. {_QUOTE_IT}"
    if "mapping values" in problem or context.startswith("while parsing a block"):
        return (
            "this line does not line up with those above it. Indent the keys of one map, and the "
            "dashes of one list, equally; and quote a value that holds ': '."
        )
    return f"this is not valid YAML ({problem}). Check the indentation, quotes and brackets."

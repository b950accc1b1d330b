"""Parses the text of a file, YAML or JSON, into nodes."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from _ruamel_yaml import CParser  # type: ignore[import-not-found]
from ruamel.yaml import events
from ruamel.yaml.error import MarkedYAMLError

from orchestrate.formats.parsing.nodes import List, Map, Node
from orchestrate.formats.parsing.remedies import explain_yaml_error
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.tree import TreeBuilder

_JSON_START = re.compile(r"\s*[\[{]")
_JSON_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\[\]{}\n]|[^\s,:\[\]{}"]+')
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_STANDARD_TAG = "tag:yaml.org,2002:"
_TYPED_TAGS = {_STANDARD_TAG + name for name in ("int", "float", "bool", "null")}
_TAGS = {None, *_TYPED_TAGS, *(_STANDARD_TAG + name for name in ("str", "map", "seq"))}


def parse(text: str, file: str, report: Report) -> list[Node]:
    """Return the file's non-empty documents. Raises `Unreadable` for a syntax error or a limit."""
    tree = TreeBuilder(file, len(text.encode()), report)
    json_error = None
    if _JSON_START.match(text):
        try:
            json.loads(text, parse_int=bool, parse_float=bool, object_pairs_hook=bool)
        except json.JSONDecodeError as error:
            json_error = error
        except RecursionError:
            pass  # The tree builder refuses this depth below, with a line number.
        else:
            _read_json(text, tree)
            return tree.documents
    try:
        _read_yaml(text, tree, report, file)
    except MarkedYAMLError as error:
        if json_error and file.lower().endswith(".json"):
            raise Unreadable(
                f"this is not valid JSON ({json_error.msg}, column {json_error.colno}). "
                "Check the commas, quotes and brackets here and on the line before.",
                json_error.lineno,
            ) from None
        raise explain_yaml_error(error, text) from None
    return tree.documents


def _read_json(text: str, tree: TreeBuilder) -> None:
    """Build nodes from valid JSON. The C YAML parser does not accept all JSON."""
    line = 1
    for match in _JSON_TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == '"':
            tree.scalar(line, json.loads(token) if "\\" in token else token[1:-1], plain=False)
        elif token in "[{":
            tree.open(line, List if token == "[" else Map)
        elif token in "]}":
            tree.close(line)
        else:
            tree.scalar(line, token, plain=True)


def _read_yaml(text: str, tree: TreeBuilder, report: Report, file: str) -> None:
    if control := _CONTROL.search(text):
        code = ord(control[0])
        raise Unreadable(
            f"the text holds the control character U+{code:04X}. Remove it, or write it in "
            f'double quotes as "\\u{code:04x}"; and check that the file is saved as UTF-8.',
            text.count("\n", 0, control.start()) + 1,
        )
    masked = _MaskedText(text)
    # Events, not nodes: composing recurses in C, where deep nesting overflows the stack.
    for event in iter(CParser(masked.text).get_event, None):
        event_type, line = type(event), event.start_mark.line + 1
        if event_type is events.ScalarEvent:
            _read_scalar(event, line, masked, tree)
        elif event_type is events.MappingStartEvent or event_type is events.SequenceStartEvent:
            if event.tag not in _TAGS:
                report.problem(Node(file, line), _unknown_tag(event.tag))
            tree.open(line, Map if event_type is events.MappingStartEvent else List, event.anchor)
        elif event_type is events.MappingEndEvent or event_type is events.SequenceEndEvent:
            tree.close(line)
        elif event_type is events.AliasEvent:
            tree.alias(line, event.anchor)


def _read_scalar(event: Any, line: int, masked: "_MaskedText", tree: TreeBuilder) -> None:
    tag = event.tag
    if tag in _TAGS:
        plain = tag in _TYPED_TAGS if tag else not event.style
        tree.scalar(line, masked.restore(event.value, event.style), plain, event.anchor)
    else:
        tree.fault(line, _unknown_tag(tag))


def _unknown_tag(tag: str) -> str:
    written = tag.replace(_STANDARD_TAG, "!!")[:60]
    return (
        f"YAML reads {written!r} as a tag, which a workflow has no use for. "
        "Remove it, or put the whole value in quotes if it is text."
    )


class _MaskedText:
    """Masks what YAML 1.2 reads as ordinary text but the C parser, which knows 1.1, does not.

    That is a ':' or '?' within a word in flow style, three characters that end a line in 1.1, and
    the escapes of a surrogate pair. Each is swapped for a character that the text does not use, and
    `restore` swaps it back.
    """

    _HIDDEN = re.compile(
        r""":(?<!["'\]}]:)(?<!["'] :)(?=[^\s,\[\]{}])"""
        r"|\?(?<=[^\s,\[{]\?)|\?(?=\S)"
        "|[\x85\u2028\u2029]"
        r"|\\\\|\\(?=u[dD][89a-fA-F][0-9a-fA-F]{2})"
    )

    def __init__(self, text: str) -> None:
        masks = dict(zip(":?\x85\u2028\u2029\\", _unused_characters(text), strict=False))
        self.text = self._HIDDEN.sub(lambda match: masks.get(match[0], match[0]), text)
        self._originals = {ord(mask): original for original, mask in masks.items()}
        self._escapes = re.compile(f"(?:{masks[chr(92)]}u[0-9a-fA-F]{{4}})+")

    def restore(self, value: str, style: str) -> str:
        if value.isascii():
            return value
        if style == '"':
            value = self._escapes.sub(
                lambda match: json.loads(f'"{match[0].translate(self._originals)}"'), value
            )
        return value.translate(self._originals)


def _unused_characters(text: str) -> Iterator[str]:
    # Together these ranges take more bytes than a file may have, so they cannot run out.
    codes = itertools.chain(range(0xE000, 0xF900), range(0x10FFFF, 0xFFFF, -1))
    used = set() if text.isascii() else set(map(ord, text))
    for escape in re.findall(r"\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}", text):
        used.add(int(escape[2:], 16))
    return (chr(code) for code in codes if code not in used)

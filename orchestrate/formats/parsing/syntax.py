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
    """The documents of a file, less the empty ones."""
    tree = TreeBuilder(file, len(text.encode()), report)
    json_error = None
    if _JSON_START.match(text):
        try:
            json.loads(text, parse_int=bool, parse_float=bool, object_pairs_hook=bool)
        except json.JSONDecodeError as error:
            json_error = error
        except RecursionError:
            pass  # The builder refuses it, and knows the line.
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
    """Walk text that is known to be valid. Not all of JSON is YAML to the C parser."""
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
    disguise = _Disguise(text)
    # Events, not nodes: composing recurses in C, where deep nesting overflows the stack.
    for event in iter(CParser(disguise.text).get_event, None):
        shape, line = type(event), event.start_mark.line + 1
        if shape is events.ScalarEvent:
            _read_scalar(event, line, disguise, tree)
        elif shape is events.MappingStartEvent or shape is events.SequenceStartEvent:
            if event.tag not in _TAGS:
                report.problem(Node(file, line), _unknown_tag(event.tag))
            tree.open(line, Map if shape is events.MappingStartEvent else List, event.anchor)
        elif shape is events.MappingEndEvent or shape is events.SequenceEndEvent:
            tree.close(line)
        elif shape is events.AliasEvent:
            tree.alias(line, event.anchor)


def _read_scalar(event: Any, line: int, disguise: "_Disguise", tree: TreeBuilder) -> None:
    tag = event.tag
    if tag in _TAGS:
        plain = tag in _TYPED_TAGS if tag else not event.style
        tree.scalar(line, disguise.restore(event.value, event.style), plain, event.anchor)
    else:
        tree.fault(line, _unknown_tag(tag))


def _unknown_tag(tag: str) -> str:
    written = tag.replace(_STANDARD_TAG, "!!")[:60]
    return (
        f"YAML reads {written!r} as a tag, which a workflow has no use for. "
        "Remove it, or put the whole value in quotes if it is text."
    )


class _Disguise:
    """Hides from the C parser, which knows YAML 1.1, what YAML 1.2 reads as ordinary text.

    That is a ':' or '?' within a word in flow style, three characters that used to end a line,
    and the escapes of a surrogate pair. Each is swapped for a character the text does not use.
    """

    _HIDDEN = re.compile(
        r""":(?<!["'\]}]:)(?<!["'] :)(?=[^\s,\[\]{}])"""
        r"|\?(?<=[^\s,\[{]\?)|\?(?=\S)"
        "|[\x85\u2028\u2029]"
        r"|\\\\|\\(?=u[dD][89a-fA-F][0-9a-fA-F]{2})"
    )

    def __init__(self, text: str) -> None:
        masks = dict(zip(":?\x85\u2028\u2029\\", _unused_characters(text), strict=False))
        self.text = self._HIDDEN.sub(lambda found: masks.get(found[0], found[0]), text)
        self._originals = {ord(mask): original for original, mask in masks.items()}
        self._escapes = re.compile(f"(?:{masks[chr(92)]}u[0-9a-fA-F]{{4}})+")

    def restore(self, value: str, style: str) -> str:
        if value.isascii():
            return value
        if style == '"':
            value = self._escapes.sub(
                lambda found: json.loads(f'"{found[0].translate(self._originals)}"'), value
            )
        return value.translate(self._originals)


def _unused_characters(text: str) -> Iterator[str]:
    # Together these ranges take more bytes than a file may have, so they cannot run out.
    codes = itertools.chain(range(0xE000, 0xF900), range(0x10FFFF, 0xFFFF, -1))
    used = set() if text.isascii() else set(map(ord, text))
    for escape in re.findall(r"\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}", text):
        used.add(int(escape[2:], 16))
    return (chr(code) for code in codes if code not in used)

"""Parses command-line flags into the fields of a definition."""

import json
import re
from collections.abc import Mapping, Sequence
from enum import Enum, StrEnum
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from orchestrate.errors import Refused
from orchestrate.formats.checking.keys import fields_by_key
from orchestrate.formats.outgoing import FLAGS
from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.syntax import parse
from orchestrate.formats.parsing.text import SURROGATE
from orchestrate.model.kinds import Kind

# A comma ends a pair only where another begins, so that a value may have one.
_BETWEEN_PAIRS = re.compile(r",(?=\s*[\w.-]+=)")
_ALSO_PLAIN_TEXT = ("--schedule", "--event", "--repository", "--publish")
_PAIR = re.compile(r"\s*([\w.-]+)=(.*)", re.DOTALL)


class Form(StrEnum):
    """How a field is written as a flag. Each value is the flag's placeholder in `--help`."""

    TEXT = "TEXT"
    SWITCH = ""
    COMMAND = "COMMAND"
    LIST = "A,B"
    PAIRS = "KEY=VALUE,…"


def form_of(kind: Kind, key: str) -> Form:
    """Return how the field `key` is written as a flag, judging by its type."""
    if key == "files":
        return Form.LIST
    types = {get_origin(each) or each for each in _alternatives(_annotation(kind, key))}
    if types == {bool}:
        return Form.SWITCH
    if tuple in types:
        return Form.COMMAND if str in types else Form.LIST
    maps = any(isinstance(each, type) and issubclass(each, dict | BaseModel) for each in types)
    return Form.PAIRS if maps else Form.TEXT


def hint_for(kind: Kind, key: str) -> str:
    """Return help text that lists the field's enum values or keys, or "" if it has neither."""
    for each in _alternatives(_annotation(kind, key)):
        inner = get_args(each)[0] if get_origin(each) is tuple else each
        if isinstance(inner, type) and issubclass(inner, Enum):
            return f"{', '.join(member.value for member in inner)}."
        if isinstance(each, type) and issubclass(each, BaseModel):
            return f"Keys: {', '.join(fields_by_key(each))}."
    return ""


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def read_flags(kind: Kind, given: Mapping[str, bool | str | Sequence[str]]) -> Map:
    """Parse flag values into a map of fields.

    The flag of a list or of pairs may be repeated. An empty value means null.
    """
    fields = Map(FLAGS, "")
    for key, value in given.items():
        flag = flag_of(key)
        texts = [str(value).lower()] if isinstance(value, bool) else value
        texts = [texts] if isinstance(texts, str) else texts
        if any(map(SURROGATE.search, texts)):
            raise Refused(f"{flag} is not valid UTF-8. Convert it first.")
        node = (
            _parse(form_of(kind, key), texts, flag) if any(texts) else Scalar(FLAGS, flag, "", True)
        )
        fields.pairs[key] = _text_node(key, flag), node
    return fields


def _parse(form: Form, texts: Sequence[str], flag: str) -> Node:
    last = texts[-1]
    if form is Form.COMMAND and (words := _argument_list(last)):
        return List(FLAGS, flag, [_text_node(word, flag) for word in words])
    if form in (Form.LIST, Form.PAIRS) and last.lstrip().startswith(("[", "{")):
        return _parse_yaml(last, flag)
    if form is Form.LIST:
        members = (member.strip() for text in texts for member in text.split(","))
        return List(FLAGS, flag, [_text_node(member, flag) for member in members if member])
    pieces = [piece for text in texts for piece in _BETWEEN_PAIRS.split(text)]
    pairs = [pair for piece in pieces if (pair := _PAIR.fullmatch(piece))]
    if form is Form.PAIRS and len(pairs) == len(pieces):
        nodes: dict[str, tuple[Scalar, Node]] = {
            at[1]: (_text_node(at[1], flag), Scalar(FLAGS, flag, at[2], True)) for at in pairs
        }
        return Map(FLAGS, flag, nodes)
    if form is Form.PAIRS and flag not in _ALSO_PLAIN_TEXT:
        raise Refused(f"{flag} takes pairs with commas between them. Write {flag} KEY=VALUE.")
    return _text_node(last, flag)


def _argument_list(text: str) -> list[str] | None:
    """Parse a JSON list of arguments, or return None.

    YAML is not tried: `[ -f x ]` is a command.
    """
    try:
        words = json.loads(text) if text.lstrip().startswith("[") else None
    except (ValueError, RecursionError):
        return None
    return words if words and all(isinstance(word, str) for word in words) else None


def _parse_yaml(text: str, flag: str) -> Node:
    report = Report()
    try:
        documents = parse(text, flag, report)
    except Unreadable as error:
        raise Refused(f"{flag}: {error}") from None
    if report.problems:
        raise Refused(f"{flag}: {report.problems[0].message}")
    pending = [documents[0]]
    for node in pending:
        node.file, node.at = FLAGS, flag
        if isinstance(node, List):
            pending += node.members
        elif isinstance(node, Map):
            pending += (each for pair in node.pairs.values() for each in pair)
    return documents[0]


def _text_node(text: str, flag: str) -> Scalar:
    return Scalar(FLAGS, flag, text, plain=False)


def _annotation(kind: Kind, key: str) -> Any:
    fields = fields_by_key(kind.model)
    return fields[key].annotation if key in fields else str


def _alternatives(annotation: Any) -> list[Any]:
    """Flatten a type annotation into the members of its union, leaving out None."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return _alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [each for member in get_args(annotation) for each in _alternatives(member)]
    return [] if annotation is NoneType else [annotation]

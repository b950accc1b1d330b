"""Turns a document that is already Python data into nodes, each named by its path."""

import math

from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.text import SURROGATE, printable
from orchestrate.formats.parsing.tree import DEPTH, LONE_SURROGATE, TOO_DEEP

_LARGEST_INTEGER = 10**309


def to_node(value: object, path: str, report: Report, depth: int = 0) -> Node:
    """Convert JSON data at `path` to nodes. Raises `Unreadable` if it is nested too deeply."""
    if not isinstance(value, dict | list | tuple):
        return _scalar(value, path, report)
    if depth >= DEPTH:
        raise Unreadable(f"{path[:60]}…: {TOO_DEEP}")
    if not isinstance(value, dict):
        members = [to_node(each, f"{path}[{n}]", report, depth + 1) for n, each in enumerate(value)]
        return List(None, path, members)
    node = Map(None, path)
    for name, member in value.items():
        step = printable(name)[:60]
        inner = f"{path}.{step}" if path else step
        if isinstance(key := _scalar(name, inner, report), Scalar):
            node.pairs[key.text] = key, to_node(member, inner, report, depth + 1)
    return node


def _scalar(value: object, path: str, report: Report) -> Node:
    match value:
        case str() if not SURROGATE.search(value):
            return Scalar(None, path, str(value), plain=False)
        case None:
            return Scalar(None, path, "null", plain=True)
        case bool():
            return Scalar(None, path, str(value).lower(), plain=True)
        case int() if abs(value) < _LARGEST_INTEGER:
            return Scalar(None, path, str(value), plain=True)
        case float() if math.isfinite(value):
            return Scalar(None, path, str(value), plain=True)
    broken = Node(None, path)
    not_json = "this is not a JSON value. Send text, a finite number, a boolean, a list or a map."
    report.problem(broken, LONE_SURROGATE if isinstance(value, str) else not_json)
    return broken

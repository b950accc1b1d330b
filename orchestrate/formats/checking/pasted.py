"""Recognises the damage that copying from a chat, a web page or other code does to a workflow.

A parser stumbles over such damage some lines later, or not at all, and its error names a symptom.
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from orchestrate.formats.checking.documents import NO_TASK_HAS, TOP_LEVEL_KEYS
from orchestrate.formats.checking.keys import LISTS, PARTS
from orchestrate.formats.parsing.nodes import Map, Node, quoted
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.syntax import parse
from orchestrate.formats.parsing.text import ODD_SPACE
from orchestrate.rules.text.nearest import is_misspelling

_ODD = ODD_SPACE.pattern
_FENCE = re.compile(r"\s*(?:```|~~~)")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|(?<!\S)#.*""")
_JSON_START = re.compile(r'(?:[\s\[]|//.*+|/\*(?s:.*?)\*/)*+\{(?:\s|//.*+|/\*(?s:.*?)\*/)*+"')
_JSON_COMMENT = re.compile(r"(?<!:)//|/\*")
_KEY = r"""[\w"'.<-]++"""
_ODD_BY_A_KEY = re.compile(rf"[ \t-]*+(?:{_KEY} *+(?:: *+|(?={_ODD}++:)))?{_ODD}")
_FLOW_START = re.compile(rf"[ -]*+(?:{_KEY}: *+)?[\[{{]")
_ODD_IN_FLOW = re.compile(rf"[\[{{,] *+(?:{_KEY}(?:: *+)?)?{_ODD}")
_BLOCK_HEADER = re.compile(rf"([ -]*+)(?:{_KEY}: ++)?(?:&\S++ ++)?[|>][-+\d]*+\s*+$")
_FIELD = re.compile(r" ?(\w+):(?: |$)")
# A line whose next one must be indented further: a list's entry, or a key with its value below.
_PARENT = re.compile(r" ?(?:- +\w+:(?: .*)?|\w+: *(?:[|>][-+]?)? *)")
_EMPTY_FIELD = re.compile(r"(\w+): *(?:#.*)?")
_INDENTED = re.compile(r"^[ \t]++[^\s#]", re.MULTILINE)
_FREE_MAPS = ("env", "metadata", "input")  # their keys are the user's own
_ENTRY = re.compile(" ?- ")
_JOINED_LINES = re.compile(r"(?:^| )(?:tasks|groups|agents): +- +\w+: ")
_COPY_AGAIN = "or copy the file again from a source that keeps its spaces."


def parse_workflow(text: str, file: str, report: Report) -> list[Node]:
    """Parse a workflow's text as `parse` does, but name any damage from copying as the cause."""
    try:
        documents = parse(text, file, report)
    except Unreadable as error:
        cause = _cause_of(error, text)
        if not cause and error.line is not None and (cause := _lost_indentation(text)):
            _blame_whole_file(cause, file, report)
        raise cause or error from None
    # YAML reads some damage as part of a value, and such a file may well run.
    for damage in filter(None, (_json_comment(text), _odd_space(text))):
        report.likely_cause(Node(file, damage.line or 1), str(damage))
    if any(map(_has_stray_key, documents)) and (flattened := _lost_indentation(text)):
        _blame_whole_file(flattened, file, report)
        raise flattened
    if flattened := _unindented_field(text):
        _blame_whole_file(flattened, file, report)
    return documents


def damage_to_json(text: str) -> Unreadable | None:
    """Return the damage from copying that explains why `text` is not JSON, if there is any."""
    return _fence(text) or _json_comment(text) or _odd_space(text)


def _blame_whole_file(damage: Unreadable, file: str, report: Report) -> None:
    report.likely_cause(Node(file, damage.line or 1), str(damage), whole_file=True)


def _cause_of(error: Unreadable, text: str) -> Unreadable | None:
    if error.line is None:
        return None
    found = (_json_comment(text), _odd_space(text), _yaml_comment(text, error.line))
    earlier = (damage for damage in found if damage and (damage.line or 0) <= error.line)
    return _fence(text) or next(earlier, None)


def _fence(text: str) -> Unreadable | None:
    """Find a fence before or after the workflow. One within it is part of a prompt."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    begun = False
    for number, line in lines:
        closes = number == lines[-1][0] and not line[0].isspace()
        if _FENCE.match(line) and (closes or not begun):
            return Unreadable(
                f"{quoted(line.strip()[:20])} is a Markdown code fence, which is no part of a "
                "workflow. Remove the fence's lines, and any text outside them.",
                number,
            )
        key = _FIELD.match(line.lstrip())
        begun |= bool(key and key[1].islower()) or line.lstrip().startswith("{")
    return None


def _json_comment(text: str) -> Unreadable | None:
    if not _JSON_START.match(text):
        return None
    for number, line in enumerate(text.split("\n"), 1):
        if "/" in line and (comment := _JSON_COMMENT.search(_without_strings(line))):
            return Unreadable(
                f"{quoted(line[comment.start() :].strip())} is a comment, and JSON has none. "
                "Remove it, or write the file as YAML, whose comments start with '#'.",
                number,
            )
    return None


def _yaml_comment(text: str, error_line: int) -> Unreadable | None:
    """Find a `//` comment where the parser stopped, or just above. Elsewhere it may be a value."""
    for number, line in _outside_blocks(text):
        if error_line - 1 <= number <= error_line and line.lstrip().startswith("//"):
            return Unreadable(
                f"{quoted(line.strip())} is not a comment in YAML. Start a comment with '#'.",
                number,
            )
    return None


def _odd_space(text: str) -> Unreadable | None:
    """Find a character that looks like a space where the syntax needs a real one."""
    if not ODD_SPACE.search(text):
        return None
    is_json = _JSON_START.match(text)
    found = []
    for number, line in _outside_blocks(text):
        bare = _without_strings(line)
        if is_json:
            match = ODD_SPACE.search(bare)
        else:
            in_flow = _ODD_IN_FLOW.search(bare) if _FLOW_START.match(bare) else None
            match = _ODD_BY_A_KEY.match(bare) or in_flow
        if match:
            found.append((number, line, match.end() - 1))
    if not found:
        return None
    number, line, column = found[0]
    name = f"{unicodedata.name(line[column]).lower()} (U+{ord(line[column]):04X})"
    others = f", here and on {len(found) - 1:,} more of the lines" if found[1:] else ""
    return Unreadable(
        f"column {column + 1} has a {name}, which looks like a space but is read as text. "
        f"Replace it with an ordinary space{others}.",
        number,
    )


def _lost_indentation(text: str) -> Unreadable | None:
    """Find the first line that should be indented, in a file where none is."""
    lines = _content_lines(text)
    if len(lines) == 1 and _JOINED_LINES.search(lines[0][1]):
        return Unreadable(
            "the file has lost its line breaks and indentation. Put each field on a line of its "
            f"own, indented under what it belongs to, {_COPY_AGAIN}",
            lines[0][0],
        )
    # A web page may shrink each indentation to one space.
    if any(line.startswith(("  ", "\t")) for _, line in lines):
        return None
    parent = None
    for number, line in lines:
        if parent and _belongs_under(line, parent):
            return _not_under(parent, line, number)
        if _PARENT.fullmatch(line):
            parent = line
        elif not (parent and _ENTRY.match(parent) and _FIELD.match(line)):
            parent = None
    return None


def _unindented_field(text: str) -> Unreadable | None:
    """Find a map's first field at the map's own level, in a file where no line is indented.

    Such a file parses, as one definition with empty maps and with fields that it should not have.
    """
    if _INDENTED.search(text):
        return None
    for (_, parent), (number, line) in pairwise(_content_lines(text)):
        holder, key = _EMPTY_FIELD.fullmatch(parent), _FIELD.match(line)
        if holder and key and _is_field_of(holder[1], key[1]):
            return _not_under(parent, line, number)
    return None


def _is_field_of(holder: str, key: str) -> bool:
    if holder in PARTS:
        return key in PARTS[holder].keys
    return holder in _FREE_MAPS and not (
        _may_be_top_level(key) or any(key in kind.keys for kind in LISTS.values())
    )


def _content_lines(text: str) -> list[tuple[int, str]]:
    """Return the lines that are neither blank nor comments, each with its number."""
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]


def _not_under(parent: str, line: str, number: int) -> Unreadable:
    return Unreadable(
        f"the file has lost its indentation, so {quoted(line.strip()[:40])} is not read as part "
        f"of {quoted(parent.strip()[:40])}. Indent each field under what it belongs to, "
        f"{_COPY_AGAIN}",
        number,
    )


def _belongs_under(line: str, parent: str) -> bool:
    """Return whether `line` can only be meant as part of `parent`, and is not indented under it."""
    if line[0] == " " and not _ENTRY.match(parent):
        return False
    key = _FIELD.match(line)
    return bool(_BLOCK_HEADER.match(parent) or (key and not _may_be_top_level(key[1])))


def _may_be_top_level(key: str) -> bool:
    return any(key == known or is_misspelling(key, known) for known in TOP_LEVEL_KEYS)


def _has_stray_key(document: Node) -> bool:
    """Return whether a document is a workflow, and has a key that no workflow may have."""
    keys = document.pairs.keys() if isinstance(document, Map) else {}.keys()
    return not keys.isdisjoint(NO_TASK_HAS) and not keys <= set(TOP_LEVEL_KEYS)


def _outside_blocks(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, except the text under a `|` or `>`."""
    block_indent = None
    for number, line in enumerate(text.split("\n"), 1):
        content = line.lstrip(" ")
        if block_indent is not None and (not content or len(line) - len(content) > block_indent):
            continue
        header = _BLOCK_HEADER.match(_without_strings(line))
        block_indent = None
        if header:
            has_key = ":" in header[0]
            block_indent = len(header[1]) if has_key else len(line) - len(content)
        yield number, line


def _without_strings(line: str) -> str:
    """Blank out quoted text and `#` comments, leaving every other character in its column."""
    return _STRING_OR_COMMENT.sub(lambda at: (" " if at[0][0] == "#" else '"') * len(at[0]), line)

"""Builds nodes from a parser's events, and stops as soon as a limit is passed."""

from dataclasses import dataclass

from orchestrate.formats.parsing.nodes import List, Map, Node, Scalar, is_empty, one_or_many, quoted
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.text import SURROGATE
from orchestrate.model import limits

DEPTH = 100
TOO_DEEP = f"lists and maps are nested more than {DEPTH} deep. Flatten them."
TOO_MANY_ITEMS = (
    f"a workflow may have {limits.ITEMS:,} tasks and groups, and this one has more. "
    "Split it, or repeat one task with a foreach."
)
LONE_SURROGATE = (
    "the text holds half of a surrogate pair, which is no character. "
    "Write the character itself, or both halves."
)
_TOO_MANY_FOREACH_ITEMS = (
    f"foreach_items may have {limits.ITEMS:,} entries, and this one has more. Split the foreach."
)
# The error for an overlong list, by the keys that lead to it. Counting while parsing fails early.
_LONG_LISTS: dict[tuple[str, ...], str] = {
    ("tasks",): TOO_MANY_ITEMS,
    ("groups",): TOO_MANY_ITEMS,
    ("groups", "children"): TOO_MANY_ITEMS,
    ("tasks", "depends_on"): TOO_MANY_ITEMS,
    ("groups", "depends_on"): TOO_MANY_ITEMS,
    ("depends_on",): TOO_MANY_ITEMS,
    ("tasks", "foreach_items"): _TOO_MANY_FOREACH_ITEMS,
    ("foreach_items",): _TOO_MANY_FOREACH_ITEMS,
}


@dataclass(slots=True)
class _OpenCollection:
    """A list or a map whose end is still to come."""

    node: List | Map
    anchor: str | None
    bytes_before: int
    height: int = 1
    key: Node | None = None
    broken: bool = False


class TreeBuilder:
    """Builds the documents of one file, and enforces the limits on size, depth and item count.

    An alias shares its anchor's node. Its expanded size counts towards the limit, but nothing is
    copied.
    """

    def __init__(self, file: str, size: int, report: Report) -> None:
        self.documents: list[Node] = []
        self._file = file
        self._report = report
        self._open: list[_OpenCollection] = []
        # Each anchor's node, expanded size and nesting height.
        self._anchors: dict[str, tuple[Node, int, int]] = {}
        self._bytes_seen = 0
        self._expanded_size = size

    def scalar(self, line: int, text: str, plain: bool, anchor: str | None = None) -> None:
        node: Node = Scalar(self._file, line, text, plain)
        size_bytes = len(text) + 1
        if not text.isascii():
            size_bytes = len(text.encode(errors="replace")) + 1
            if SURROGATE.search(text):
                node = self._broken(line, LONE_SURROGATE)
        self._bytes_seen += size_bytes
        if anchor:
            self._anchors[anchor] = node, size_bytes, 0
        self._add(node, line, 0)

    def fault(self, line: int, message: str) -> None:
        """Report a value that could not be read, and add a placeholder node for it."""
        self._add(self._broken(line, message), line, 0)

    def alias(self, line: int, anchor: str) -> None:
        if anchor not in self._anchors:
            self.fault(
                line,
                f"the alias *{anchor} has no finished anchor &{anchor} above it. "
                "Define the anchor first, or put the value in quotes if it is text.",
            )
            return
        node, size_bytes, height = self._anchors[anchor]
        self._bytes_seen += size_bytes
        self._expanded_size += size_bytes
        if self._expanded_size > limits.FILE_BYTES:
            raise Unreadable(
                f"with its aliases expanded, the file is over the limit of "
                f"{limits.FILE_BYTES // limits.MIB} MiB. Repeat less, or split it.",
                line,
            )
        if len(self._open) + height > DEPTH:
            raise Unreadable(TOO_DEEP, line)
        self._add(node, line, height)

    def open(self, line: int, node_type: type[List | Map], anchor: str | None = None) -> None:
        if len(self._open) >= DEPTH:
            raise Unreadable(TOO_DEEP, line)
        self._open.append(_OpenCollection(node_type(self._file, line), anchor, self._bytes_seen))
        self._bytes_seen += 2

    def close(self, line: int) -> None:
        done = self._open.pop()
        node: Node = done.node
        if done.broken:
            node = Node(node.file, node.at)
        elif isinstance(node, Map) and "<<" in node.pairs:
            self._merge(node)
        if done.anchor:
            self._anchors[done.anchor] = node, self._bytes_seen - done.bytes_before, done.height
        self._add(node, line, done.height)

    def _broken(self, line: int, message: str) -> Node:
        node = Node(self._file, line)
        self._report.problem(node, message)
        return node

    def _add(self, node: Node, line: int, height: int) -> None:
        if not self._open:
            if not is_empty(node):
                self.documents.append(node)
            # Any document may be a task, and a few more may hold the rest of the workflow.
            if len(self.documents) > 2 * limits.ITEMS:
                raise Unreadable(TOO_MANY_ITEMS, line)
            return
        parent = self._open[-1]
        if height >= parent.height:
            parent.height = height + 1
        if isinstance(parent.node, List):
            parent.node.members.append(node)
            if len(parent.node.members) == limits.ITEMS + 1:
                keys = tuple(each.key.text for each in self._open if isinstance(each.key, Scalar))
                if keys in _LONG_LISTS:
                    raise Unreadable(_LONG_LISTS[keys], line)
        elif parent.key is None:
            parent.key = node
        else:
            key, parent.key = parent.key, None
            if isinstance(key, Scalar):
                self._set(parent.node, key, node)
            elif isinstance(key, List | Map):
                parent.broken = True
                self._report.problem(
                    key,
                    "YAML reads this as a map or a list used as a key. "
                    'Put a value that starts with {{ in quotes, as in "{{ input.name }}".',
                )

    def _set(self, parent: Map, key: Scalar, value: Node) -> None:
        if ":" in key.text and key.plain and is_empty(value):
            name, _, text = key.text.partition(":")
            self._report.problem(
                key,
                f"{quoted(key.text)} is read as a key with no value. "
                "Put a space after the colon, or quotes around the whole value.",
            )
            key, value = Scalar(key.file, key.at, name, True), Scalar(key.file, key.at, text, True)
        if key.text not in parent.pairs:
            parent.pairs[key.text] = key, value
            return
        first_key, first = parent.pairs[key.text]
        self._report.problem(
            key,
            f"duplicate key {quoted(key.text)}, first written on line {first_key.at}. "
            "Remove one, or join the two.",
        )
        if len(self._open) == 1 and isinstance(value, List):
            # Dropping a second `tasks` would make every id in it look unknown.
            if isinstance(first, List) and len(first.members) <= limits.ITEMS:
                joined = List(first.file, first.at, first.members + value.members)
                parent.pairs[key.text] = first_key, joined
            else:
                self._report.partial = True

    def _merge(self, target: Map) -> None:
        key, sources = target.pairs["<<"]
        if not key.plain:
            return
        del target.pairs["<<"]
        for source in one_or_many(sources):
            if isinstance(source, Map):
                for name, pair in source.pairs.items():
                    target.pairs.setdefault(name, pair)
            else:
                self._report.bad_value(source, "what '<<' merges", "name a map, as in <<: *base")
                target.incomplete = True

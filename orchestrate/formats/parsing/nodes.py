"""A parsed document in which every value knows where it was written and how it was spelled."""

from dataclasses import dataclass, field

NULLS = frozenset({"", "~", "null", "Null", "NULL"})


@dataclass(slots=True, eq=False)
class Node:
    """A position in a document. A bare `Node` replaces a value whose error is already reported."""

    file: str | None
    # A line of the file or, in a posted document, a path such as tasks[2].retry.
    at: int | str


@dataclass(slots=True, eq=False)
class Scalar(Node):
    text: str
    # Written without quotes, so it may mean a number, a boolean or null.
    plain: bool


@dataclass(slots=True, eq=False)
class List(Node):
    members: list[Node] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Map(Node):
    pairs: dict[str, tuple[Scalar, Node]] = field(default_factory=dict)
    # A `<<` merge into this map failed, so missing keys should not be reported.
    incomplete: bool = False

    def get(self, name: str) -> Node | None:
        """Return the value of a key, or None if it is missing, empty or null."""
        pair = self.pairs.get(name)
        return None if pair is None or is_null(pair[1]) else pair[1]


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain and node.text in NULLS


def is_empty(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain and not node.text


def is_broken(node: Node) -> bool:
    """Return whether the node replaces a value whose error is already reported."""
    return type(node) is Node


def one_or_many(node: Node) -> list[Node]:
    return node.members if isinstance(node, List) else [node]


def quoted(text: str) -> str:
    """Quote a user's text for a message, shortened and with unprintable characters escaped."""
    return repr(text if len(text) <= 130 else f"{text[:60]}…")


def described(node: Node) -> str:
    if isinstance(node, Scalar):
        return "empty" if is_empty(node) else quoted(node.text)
    return "a list" if isinstance(node, List) else "a map"


def located(node: Node) -> str:
    """Return the node's position as text, for a message that mentions a second place."""
    return f"{node.file}, line {node.at}" if node.file else str(node.at)

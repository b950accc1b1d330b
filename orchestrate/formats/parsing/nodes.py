"""A parsed document in which every value knows where it was written and how it was spelled."""

from dataclasses import dataclass, field

NULLS = frozenset({"", "~", "null", "Null", "NULL"})


@dataclass(slots=True, eq=False)
class Node:
    """A place. As a value, a bare `Node` stands for one whose fault is already reported."""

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
    # A merge into it failed, so any key may be missing through no fault of its own.
    incomplete: bool = False

    def get(self, name: str) -> Node | None:
        """The value of a key. One that is empty or null counts as absent."""
        pair = self.pairs.get(name)
        return None if pair is None or is_null(pair[1]) else pair[1]


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain and node.text in NULLS


def is_empty(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain and not node.text


def is_broken(node: Node) -> bool:
    return type(node) is Node


def one_or_many(node: Node) -> list[Node]:
    return node.members if isinstance(node, List) else [node]


def quoted(text: str) -> str:
    """A user's text, short and printable enough for a message."""
    return repr(text if len(text) <= 130 else f"{text[:60]}…")


def described(node: Node) -> str:
    if isinstance(node, Scalar):
        return "empty" if is_empty(node) else quoted(node.text)
    return "a list" if isinstance(node, List) else "a map"


def located(node: Node) -> str:
    """A second place, for a message that is about two."""
    return f"{node.file}, line {node.at}" if node.file else str(node.at)

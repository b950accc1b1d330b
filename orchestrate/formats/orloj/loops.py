"""Takes a graph with cycles apart into loops that nest, each with one head."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from orchestrate.rules.graphs.digraph import finishing_order

Edges = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Loop:
    head: str
    members: frozenset[str]
    returns: tuple[str, ...]  # the members with an edge back to the head


def loops_of(edges: Edges) -> list[Loop]:
    """Outer loops first. Without their edges back, the graph has no cycle."""
    loops = list(_outermost(edges, edges))
    for loop in loops:
        loops += _outermost(edges, loop.members - {loop.head})
    return loops


def _outermost(edges: Edges, among: Collection[str]) -> Iterator[Loop]:
    names = [name for name in edges if name in among]
    numbers = {name: number for number, name in enumerate(names)}
    forward = [[numbers[to] for to in edges[name] if to in among] for name in names]
    backward: list[list[int]] = [[] for _ in names]
    for source, targets in enumerate(forward):
        for target in targets:
            backward[target].append(source)
    # Kosaraju's: in this order, a walk against the edges stays among those that lead to each other.
    seen: set[int] = set()
    for origin in reversed(finishing_order(forward, range(len(names)))):
        circle = [names[at] for at in sorted(finishing_order(backward, [origin], seen))]
        if len(circle) > 1 or any(name in edges[name] for name in circle):
            members = frozenset(circle)
            entered = {to for name in edges if name not in members for to in edges[name]}
            head = next((name for name in circle if name in entered), circle[0])
            yield Loop(head, members, tuple(name for name in circle if head in edges[name]))

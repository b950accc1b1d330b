"""Decomposes a graph's cycles into nested loops, each with one head."""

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
    """Return the graph's loops, outer ones first. Removing their back edges leaves no cycle."""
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
    # Kosaraju's algorithm: in this order, each backward walk finds a strongly connected component.
    seen: set[int] = set()
    for origin in reversed(finishing_order(forward, range(len(names)))):
        component = [names[index] for index in sorted(finishing_order(backward, [origin], seen))]
        if len(component) > 1 or any(name in edges[name] for name in component):
            members = frozenset(component)
            entered = {to for name in edges if name not in members for to in edges[name]}
            head = next((name for name in component if name in entered), component[0])
            yield Loop(head, members, tuple(name for name in component if head in edges[name]))

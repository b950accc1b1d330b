"""Graph searches over numbered vertices. None recurses, since a chain may be 10,000 long."""

from collections.abc import Iterable, Sequence

Edges = Sequence[Sequence[int]]

_MOST_CYCLES = 20


def reach(edges: Edges, origins: Iterable[int]) -> set[int]:
    """Return the vertices that can be reached from `origins`, including those."""
    pending = list(origins)
    seen = set(pending)
    while pending:
        for successor in edges[pending.pop()]:
            if successor not in seen:
                seen.add(successor)
                pending.append(successor)
    return seen


def finishing_order(
    edges: Edges, origins: Iterable[int], seen: set[int] | None = None
) -> list[int]:
    """Return the vertices in depth-first postorder: each after all that it leads to, cycles apart.

    Vertices in `seen` are skipped, and the visited ones are added to it.
    """
    seen = set() if seen is None else seen
    finished = []
    path = [(-1, iter(origins))]
    while path:
        vertex, successors = path[-1]
        if (successor := next(successors, None)) is None:
            finished.append(vertex)
            path.pop()
        elif successor not in seen:
            seen.add(successor)
            path.append((successor, iter(edges[successor])))
    return finished[:-1]


def cycles(edges: Edges) -> list[list[int]]:
    """Return up to `_MOST_CYCLES` cycles that share no vertex, and at least one if there is any."""
    found: list[list[int]] = []
    seen: set[int] = set()
    reported: set[int] = set()
    path: dict[int, None] = {}
    branches = [iter(range(len(edges)))]
    while branches and len(found) < _MOST_CYCLES:
        if (vertex := next(branches[-1], None)) is None:
            branches.pop()
            if path:
                path.popitem()
        elif vertex not in seen:
            seen.add(vertex)
            path[vertex] = None
            branches.append(iter(edges[vertex]))
        elif vertex in path and vertex not in reported:
            walked = list(path)
            cycle = walked[walked.index(vertex) :]
            if reported.isdisjoint(cycle):
                found.append(cycle)
            reported.update(cycle)
    return found

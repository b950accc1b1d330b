"""The dependency graph of one scope: which items wait for which, and which gotos loop back.

Each item is two vertices, its beginning and its end, so that a group can surround its children.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from orchestrate.model.choices import DependencyType, GroupType, TriggerRule
from orchestrate.model.definitions import Dependency, Group, Task
from orchestrate.rules.graphs.digraph import cycles, finishing_order, reach

FORWARD_POINTERS = ("next", "next_task", "true_next_task_id", "false_next_task_id")
GOTO_POINTER = "goto_target_task_id"


def pointers_of(item: Task | Group) -> Iterator[tuple[str, str]]:
    """Yield each pointer that the item has, as the field's name and the id that it names."""
    for name in (*FORWARD_POINTERS, GOTO_POINTER):
        if name in vars(item) and (target := getattr(item, name)):
            yield name, target


@dataclass(slots=True)
class Node:
    """An item, and what leads to it. Other items are given by their position in the graph."""

    item: Task | Group
    parent: int | None = None
    children: Sequence[int] = ()
    previous: int | None = None  # the child before it in a sequential group
    following: int | None = None  # the child after it in a sequential group
    pointers: list[tuple[int, str]] = field(default_factory=list)  # incoming: (source, field)
    jumps: list[int] = field(default_factory=list)  # the gotos that jump forward to it
    dependencies: list[int] = field(default_factory=list)
    data_from: list[int] = field(default_factory=list)  # its dependencies of type `data`
    target: int | None = None  # where it jumps to, if it is a goto
    loops_back: bool = False  # it is a goto that jumps backward
    followers: list[int] = field(default_factory=list)  # the items that wait for it to end

    @property
    def awaited_dependencies(self) -> Sequence[int]:
        return () if self.item.trigger_rule is TriggerRule.ALWAYS else self.dependencies

    @property
    def predecessors(self) -> list[int]:
        """The items that it comes after by a pointer, a forward jump or its group's order."""
        before = [source for source, _ in self.pointers] + self.jumps
        return before if self.previous is None else [*before, self.previous]


@dataclass(frozen=True)
class Region:
    """The part of a graph after some point: whole items, and groups that began before it."""

    items: frozenset[int]
    enclosing: frozenset[int]


def _begin(position: int) -> int:
    return 2 * position


def _end(position: int) -> int:
    return 2 * position + 1


def _region(vertices: set[int]) -> Region:
    items = frozenset(vertex // 2 for vertex in vertices if vertex % 2 == 0)
    return Region(items, frozenset(vertex // 2 for vertex in vertices) - items)


class Graph:
    """The items of one scope as `nodes`, with their links resolved to positions."""

    def __init__(
        self,
        items: Sequence[Task | Group],
        dependencies: Mapping[str, Sequence[Dependency]],
        start: str | None,
    ) -> None:
        self.nodes = [Node(item) for item in items]
        self.position = {item.id: position for position, item in enumerate(items)}
        self.tasks = sum(isinstance(item, Task) for item in items)
        self.start = None if start is None else self.position[start]
        for position, item in enumerate(items):
            self._connect(position, dependencies.get(item.id, ()))
        self.cycles = [self._ids_along(cycle) for cycle in cycles(self._edges(declared=True))]
        if not self.cycles:
            self._classify_gotos()
        for position, node in enumerate(self.nodes):
            for source in dict.fromkeys([*node.predecessors, *node.awaited_dependencies]):
                self.nodes[source].followers.append(position)
        self._redone: dict[int, Region] = {}

    def ancestors(self, position: int) -> Iterator[int]:
        """Yield the groups around an item, innermost first."""
        while (parent := self.nodes[position].parent) is not None:
            yield (position := parent)

    @cached_property
    def reached(self) -> Region:
        """The region that a run can reach from its start without looping back."""
        if self.start is None:
            return Region(frozenset(range(len(self.nodes))), frozenset())
        return _region(reach(self._edges(declared=True), [_begin(self.start)]))

    def redone_from(self, target: int) -> Region:
        """Return the region that gets a new turn when a goto jumps back to `target`."""
        if target not in self._redone:
            self._redone[target] = _region(reach(self._successors, [_begin(target)]))
        return self._redone[target]

    def after(self, positions: Iterable[int], ends_of: Iterable[int] = ()) -> Region:
        """Return the region that comes after, or lies inside, any of these items.

        The groups in `ends_of` count from their end, so what is inside them is not part of it.
        """
        begun = (to for at in positions for to in self._successors[_begin(at)])
        return _region(reach(self._successors, [*begun, *map(_end, ends_of)]))

    def between(self, goto: int, target: int) -> list[int]:
        """Return the items that would begin on some path from a goto to its target."""
        after = reach(self._successors, [_end(goto)])
        before = reach(self._predecessors, [_begin(target)])
        return sorted(_region(after & before).items - {target})

    def _connect(self, position: int, dependencies: Sequence[Dependency]) -> None:
        node = self.nodes[position]
        for name, target in pointers_of(node.item):
            if name == GOTO_POINTER:
                node.target = self.position[target]
            else:
                self.nodes[self.position[target]].pointers.append((position, name))
        for dependency in dependencies:
            node.dependencies.append(self.position[dependency.id])
            if dependency.type is DependencyType.DATA:
                node.data_from.append(self.position[dependency.id])
        if isinstance(node.item, Group):
            node.children = [self.position[child] for child in node.item.children]
            for order, child in enumerate(node.children):
                self.nodes[child].parent = position
                if order and node.item.type is GroupType.SEQUENTIAL:
                    self.nodes[child].previous = node.children[order - 1]
                    self.nodes[node.children[order - 1]].following = child

    def _edges(self, *, declared: bool) -> list[list[int]]:
        """Return each vertex's successors.

        `declared` adds the dependencies that the trigger rule `always` does not wait for.
        """
        edges: list[list[int]] = [[] for _ in range(2 * len(self.nodes))]
        for position, node in enumerate(self.nodes):
            edges[_begin(position)] += [_end(position), *map(_begin, node.children)]
            if node.parent is not None:
                edges[_end(position)].append(_end(node.parent))
            dependencies = node.dependencies if declared else node.awaited_dependencies
            for source in (*node.predecessors, *dependencies):
                edges[_end(source)].append(_begin(position))
        return edges

    @cached_property
    def _successors(self) -> list[list[int]]:
        return self._edges(declared=False)

    @cached_property
    def _predecessors(self) -> list[list[int]]:
        edges: list[list[int]] = [[] for _ in self._successors]
        for vertex, successors in enumerate(self._successors):
            for successor in successors:
                edges[successor].append(vertex)
        return edges

    def _classify_gotos(self) -> None:
        """Mark each goto as a loop if its target leads to it, and as a forward jump otherwise."""
        targets = {at: node.target for at, node in enumerate(self.nodes) if node.target is not None}
        if not targets:
            return
        edges = self._edges(declared=False)
        # One bit per goto, so that a single pass finds the gotos that each vertex leads to.
        bits = {_end(goto): 1 << number for number, goto in enumerate(targets)}
        leads_to = [0] * len(edges)
        for vertex in finishing_order(edges, range(len(edges))):
            leads_to[vertex] = bits.get(vertex, 0)
            for successor in edges[vertex]:
                leads_to[vertex] |= leads_to[successor]
        forward = {
            goto: target
            for goto, target in targets.items()
            if not leads_to[_begin(target)] & bits[_end(goto)]
        }
        for goto in self._loop_closing_gotos(edges, forward):
            del forward[goto]
        for goto, target in targets.items():
            if goto in forward:
                self.nodes[target].jumps.append(goto)
            else:
                self.nodes[goto].loops_back = True

    def _loop_closing_gotos(self, edges: list[list[int]], gotos: Mapping[int, int]) -> list[int]:
        """Return the gotos that close a cycle of jumps: in each cycle, the last that a run meets.

        The jumps of the other gotos are added to `edges`.
        """
        with_jumps = [list(successors) for successors in edges]
        for goto, target in gotos.items():
            with_jumps[_end(goto)].append(_begin(target))
        if not cycles(with_jumps):
            return []
        entered = {successor for successors in with_jumps for successor in successors}
        all_vertices = range(len(edges))
        roots = [] if self.start is None else [_begin(self.start)]
        roots += [vertex for vertex in all_vertices if vertex not in entered]
        seen: set[int] = set()
        closing = []
        for origin in (*roots, *all_vertices):
            for vertex in reversed(finishing_order(with_jumps, [origin], seen)):
                if vertex % 2 and (goto := vertex // 2) in gotos:
                    if vertex in reach(edges, [_begin(gotos[goto])]):
                        closing.append(goto)
                    else:
                        edges[vertex].append(_begin(gotos[goto]))
        return closing

    def _ids_along(self, vertices: Iterable[int]) -> list[str]:
        ids = [self.nodes[vertex // 2].item.id for vertex in vertices]
        return [id_ for at, id_ in enumerate(ids) if id_ != ids[at - 1]] or ids[:1]

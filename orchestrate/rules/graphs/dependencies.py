"""Who waits for whom among the items of one scope.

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
    """Each pointer that the item has, as its field and the id it names."""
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
    following: int | None = None  # and the one after it
    pointers: list[tuple[int, str]] = field(default_factory=list)  # source, and its field
    jumps: list[int] = field(default_factory=list)  # the gotos that jump forward to it
    dependencies: list[int] = field(default_factory=list)
    data_from: list[int] = field(default_factory=list)
    target: int | None = None  # of a goto
    loops_back: bool = False
    followers: list[int] = field(default_factory=list)

    @property
    def awaited_dependencies(self) -> Sequence[int]:
        return () if self.item.trigger_rule is TriggerRule.ALWAYS else self.dependencies

    @property
    def predecessors(self) -> list[int]:
        """What it comes after, dependencies apart."""
        before = [source for source, _ in self.pointers] + self.jumps
        return before if self.previous is None else [*before, self.previous]


@dataclass(frozen=True)
class Region:
    """What comes after some point: whole items, and groups that were begun before it."""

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
            self._place_gotos()
        for position, node in enumerate(self.nodes):
            for source in dict.fromkeys([*node.predecessors, *node.awaited_dependencies]):
                self.nodes[source].followers.append(position)
        self._redone: dict[int, Region] = {}

    def ancestors(self, position: int) -> Iterator[int]:
        """The groups around an item, innermost first."""
        while (parent := self.nodes[position].parent) is not None:
            yield (position := parent)

    @cached_property
    def reached(self) -> Region:
        """What a run can get to without looping back."""
        if self.start is None:
            return Region(frozenset(range(len(self.nodes))), frozenset())
        return _region(reach(self._edges(declared=True), [_begin(self.start)]))

    def redone_from(self, target: int) -> Region:
        """What gets a new turn when a goto jumps back to `target`."""
        if target not in self._redone:
            self._redone[target] = _region(reach(self._waits, [_begin(target)]))
        return self._redone[target]

    def after(self, positions: Iterable[int]) -> Region:
        """What comes after, or lies inside, any of these items."""
        return _region(
            reach(self._waits, (to for at in positions for to in self._waits[_begin(at)]))
        )

    def between(self, goto: int, target: int) -> list[int]:
        """The items that would begin on some way from a goto to its target."""
        after = reach(self._waits, [_end(goto)])
        before = reach(self._waits_reversed, [_begin(target)])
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
        """Successors by vertex. `declared` adds the dependencies that `always` does not await."""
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
    def _waits(self) -> list[list[int]]:
        return self._edges(declared=False)

    @cached_property
    def _waits_reversed(self) -> list[list[int]]:
        edges: list[list[int]] = [[] for _ in self._waits]
        for vertex, successors in enumerate(self._waits):
            for successor in successors:
                edges[successor].append(vertex)
        return edges

    def _place_gotos(self) -> None:
        """A goto loops back if its target leads to it. Any other is one more pointer."""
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
        for goto in self._closing_a_loop(edges, forward):
            del forward[goto]
        for goto, target in targets.items():
            if goto in forward:
                self.nodes[target].jumps.append(goto)
            else:
                self.nodes[goto].loops_back = True

    def _closing_a_loop(self, edges: list[list[int]], gotos: Mapping[int, int]) -> list[int]:
        """Where gotos lead round to one another, the one that a run meets last loops back."""
        with_jumps = [list(successors) for successors in edges]
        for goto, target in gotos.items():
            with_jumps[_end(goto)].append(_begin(target))
        if not cycles(with_jumps):
            return []
        entered = {successor for successors in with_jumps for successor in successors}
        everywhere = range(len(edges))
        first = [] if self.start is None else [_begin(self.start)]
        first += [vertex for vertex in everywhere if vertex not in entered]
        seen: set[int] = set()
        closing = []
        for origin in (*first, *everywhere):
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

"""One scope of a workflow, as boxes and arrows to draw."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from orchestrate.model.definitions import Group, Task
from orchestrate.model.records import Record
from orchestrate.rules.graphs.dependencies import Graph, Node

Way = Literal["next", "true", "false", "depends", "jump", "loop"]

_BRANCHES: dict[str, Way] = {"true_next_task_id": "true", "false_next_task_id": "false"}


class Box(Record):
    id: str
    name: str | None
    kind: str = Field(description="A task's type, `plan`, or `sequential` or `parallel`.")
    group: str | None = Field(description="The group that it is a child of.")


class Arrow(Record):
    source: str
    target: str
    way: Way


def boxes_of(graph: Graph) -> list[Box]:
    return [
        Box(
            id=node.item.id,
            name=node.item.name,
            kind=_kind(node.item),
            group=None if node.parent is None else graph.nodes[node.parent].item.id,
        )
        for node in graph.nodes
    ]


def arrows_of(graph: Graph) -> list[Arrow]:
    ids = [node.item.id for node in graph.nodes]
    arrows: list[Arrow] = []
    for position, node in enumerate(graph.nodes):
        # If one item links here twice, the later link wins, since it is the more specific.
        ways = dict(_incoming_links(node))
        arrows += (Arrow(source=ids[at], target=ids[position], way=way) for at, way in ways.items())
        if node.loops_back and node.target is not None:
            arrows.append(Arrow(source=ids[position], target=ids[node.target], way="loop"))
    return arrows


def _incoming_links(node: Node) -> Iterator[tuple[int, Way]]:
    yield from ((source, "depends") for source in node.dependencies)
    if node.previous is not None:
        yield node.previous, "next"
    yield from ((source, "jump") for source in node.jumps)
    yield from ((source, _BRANCHES.get(field, "next")) for source, field in node.pointers)


def _kind(item: Task | Group) -> str:
    if isinstance(item, Group):
        return item.type.value.lower()
    return "plan" if item.plan else item.task_type.value

"""Whether one item starts, is skipped or waits, and which result it is handed."""

from collections.abc import Sequence
from enum import Enum, auto

from orchestrate.model.choices import GroupType, TriggerRule
from orchestrate.model.definitions import Group
from orchestrate.model.ledger import Decision, Mark, Progress
from orchestrate.rules.graphs.dependencies import Graph, Node

SUCCEEDED = frozenset({Mark.COMPLETED, Mark.DECLINED, Mark.TOLERATED})
BROKEN = frozenset({Mark.FAILED, Mark.BLOCKED})
RAN = SUCCEEDED | {Mark.FAILED}
FINAL = RAN | {Mark.SKIPPED, Mark.BLOCKED, Mark.DORMANT}
_UNDECIDED = frozenset({Mark.WAITING, Mark.HELD, Mark.RUNNING})
_DESPITE_FAILURE = (TriggerRule.ALL_DONE, TriggerRule.ALWAYS)


class Verdict(Enum):
    WAIT = auto()
    START = auto()
    SKIP = auto()
    BLOCK = auto()  # skip, because of a failure


def all_final(marks: Sequence[int], positions: Sequence[int]) -> bool:
    # From the back, where the unfinished ones usually are.
    return all(marks[position] in FINAL for position in reversed(positions))


def ran(graph: Graph, progress: Progress, position: int) -> bool:
    """Whether the item, or anything inside it, has started in its current turn."""
    return progress.decisions[position] == Decision.STARTED or any(
        ran(graph, progress, child) for child in graph.nodes[position].children
    )


def verdict(graph: Graph, progress: Progress, position: int) -> Verdict:
    node, marks = graph.nodes[position], progress.marks
    if node.parent is not None and marks[node.parent] in _UNDECIDED:
        return Verdict.WAIT
    predecessors = node.predecessors
    if not (all_final(marks, predecessors) and all_final(marks, node.awaited_dependencies)):
        return Verdict.WAIT
    gotos = progress.summons.get(position, ())
    if any(graph.nodes[goto].loops_back for goto, _ in gotos):
        return Verdict.START
    if not gotos:
        predecessors += _behind_a_jump(graph, progress, node)
        if not all_final(marks, predecessors):
            return Verdict.WAIT
    if node.parent is not None and marks[node.parent] == Mark.ABANDONED:
        return Verdict.BLOCK
    after_failure = any(marks[source] in BROKEN for source in predecessors)
    if after_failure and node.item.trigger_rule not in _DESPITE_FAILURE:
        return Verdict.BLOCK
    if not (gotos or _led_to(graph, progress, position)):
        return Verdict.BLOCK if after_failure else Verdict.SKIP
    return _by_trigger_rule(node, marks, summoned=bool(gotos))


def followed(graph: Graph, marks: Sequence[int], source: int, pointer: str) -> bool:
    mark = marks[source]
    if pointer == "true_next_task_id":
        return mark == Mark.COMPLETED
    if pointer == "false_next_task_id":
        return mark == Mark.DECLINED
    jumped = mark == Mark.COMPLETED and graph.nodes[source].target is not None
    return mark in SUCCEEDED and not jumped


def _behind_a_jump(graph: Graph, progress: Progress, node: Node) -> list[int]:
    """A child that was jumped over did not wait for those before it, so the next one must."""
    earlier = []
    while node.previous is not None and progress.decisions[node.previous] == Decision.JUMPED_OVER:
        node = graph.nodes[node.previous]
        if node.previous is not None:
            earlier.append(node.previous)
    return earlier


def _led_to(graph: Graph, progress: Progress, position: int) -> bool:
    """Whether anything but a goto asks for the item. A pointer from a failure counts."""
    node, marks = graph.nodes[position], progress.marks
    if any(marks[goto] in BROKEN for goto in node.jumps):
        return True
    # Where a pointer is written, it decides: being a group's child does not bring a branch back.
    if pointers := [entry for entry in node.pointers if marks[entry[0]] != Mark.DORMANT]:
        return any(
            marks[source] in BROKEN or followed(graph, marks, source, pointer)
            for source, pointer in pointers
        )
    if node.parent is None:
        return bool(node.dependencies) or not node.jumps
    group = graph.nodes[node.parent].item
    in_order = isinstance(group, Group) and group.type is GroupType.SEQUENTIAL
    if progress.decisions[node.parent] == Decision.STARTED:
        left_to_a_sibling = any(node.parent in graph.ancestors(goto) for goto in node.jumps)
        return in_order or bool(node.dependencies) or not left_to_a_sibling
    # The group was skipped. It carries on only from a child that something else led to.
    if in_order:
        return marks[node.parent] == Mark.ENTERED
    return any(
        node.parent in graph.ancestors(dependency) and ran(graph, progress, dependency)
        for dependency in node.awaited_dependencies
    )


def _by_trigger_rule(node: Node, marks: Sequence[int], *, summoned: bool) -> Verdict:
    found = {marks[dependency] for dependency in node.dependencies}
    match node.item.trigger_rule:
        case TriggerRule.ALL_SUCCESS if found & BROKEN:
            return Verdict.BLOCK
        case TriggerRule.ALL_SUCCESS if not (summoned or found <= SUCCEEDED):
            return Verdict.SKIP
        case TriggerRule.NONE_FAILED if Mark.FAILED in found:
            return Verdict.BLOCK
    return Verdict.START


def artifact_sources(
    graph: Graph, progress: Progress, position: int
) -> tuple[list[tuple[int, int]], bool]:
    """The items and turns that this one follows, and whether it gets what its scope got too."""
    marks = progress.marks
    sources: list[tuple[int, int]] = []

    def has_run(source: int) -> bool:
        return marks[source] in FINAL and ran(graph, progress, source)

    for at in [position, *graph.ancestors(position)]:
        node = graph.nodes[at]
        previous = node.previous
        while previous is not None and not has_run(previous):
            previous = graph.nodes[previous].previous
        before = [] if previous is None else [previous]
        before += [
            source
            for source, name in node.pointers
            if (marks[source] in BROKEN or followed(graph, marks, source, name)) and has_run(source)
        ]
        needed = filter(has_run, node.data_from if node.awaited_dependencies else ())
        turns = [(source, progress.ended_in[source]) for source in (*needed, *before)]
        sources = [*turns, *progress.summons.get(at, ()), *sources]
        if before:
            return sources, False
    return sources, True


def result_source(graph: Graph, progress: Progress, position: int) -> tuple[int, int] | None:
    """The item and turn whose result is this one's `result`. None if the scope's own is."""
    marks = progress.marks

    def has_result(source: int) -> bool:
        return marks[source] in FINAL and ran(graph, progress, source)

    for at in [position, *graph.ancestors(position)]:
        node = graph.nodes[at]
        if gotos := progress.summons.get(at):
            return gotos[-1]  # not its latest turn: it may have come round again since
        previous = node.previous
        while previous is not None and not has_result(previous):
            previous = graph.nodes[previous].previous
        by_rising_claim: list[int] = [
            *(node.data_from if node.awaited_dependencies else ()),
            *(() if previous is None else [previous]),
            *(source for source, _ in node.pointers if marks[source] in BROKEN),
            *(source for source, name in node.pointers if followed(graph, marks, source, name)),
        ]
        for source in filter(has_result, reversed(by_rising_claim)):
            return source, progress.ended_in[source]
    return None

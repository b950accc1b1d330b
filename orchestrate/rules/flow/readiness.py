"""Whether one item starts, is skipped or waits, and whose result and artifacts it receives."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import partial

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
    """Return whether the item, or anything inside it, has started in its current turn."""
    return progress.decisions[position] == Decision.STARTED or any(
        ran(graph, progress, child) for child in graph.nodes[position].children
    )


def verdict(graph: Graph, progress: Progress, position: int) -> Verdict:
    """Decide whether a waiting item starts, is skipped, is blocked by a failure or waits on."""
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
        predecessors += _siblings_before_jump(graph, progress, node)
        if not all_final(marks, predecessors):
            return Verdict.WAIT
    if node.parent is not None and marks[node.parent] == Mark.ABANDONED:
        return Verdict.BLOCK
    after_failure = any(marks[source] in BROKEN for source in predecessors)
    if after_failure and node.item.trigger_rule not in _DESPITE_FAILURE:
        return Verdict.BLOCK
    if not (gotos or _is_activated(graph, progress, position)):
        cut_off = any(marks[at] in BROKEN for at in _leading_dependencies(graph, marks, node))
        return Verdict.BLOCK if after_failure or cut_off else Verdict.SKIP
    return _by_trigger_rule(graph, progress, node, jumped_to=bool(gotos))


def followed(graph: Graph, marks: Sequence[int], source: int, pointer: str) -> bool:
    """Return whether the item at `source` ended in a way that follows its field `pointer`."""
    mark = marks[source]
    if pointer == "true_next_task_id":
        return mark == Mark.COMPLETED
    if pointer == "false_next_task_id":
        return mark == Mark.DECLINED
    jumped = mark == Mark.COMPLETED and graph.nodes[source].target is not None
    return mark in SUCCEEDED and not jumped


def _siblings_before_jump(graph: Graph, progress: Progress, node: Node) -> list[int]:
    """Return the earlier siblings that a child must wait for after a jump in a sequential group.

    A child that was jumped over did not wait for those before it, so the next one must.
    """
    earlier = []
    while node.previous is not None and progress.decisions[node.previous] == Decision.JUMPED_OVER:
        node = graph.nodes[node.previous]
        if node.previous is not None:
            earlier.append(node.previous)
    return earlier


def _is_activated(graph: Graph, progress: Progress, position: int) -> bool:
    """Return whether anything but a goto's jump leads to the item. A failed source counts too."""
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
    sequential = isinstance(group, Group) and group.type is GroupType.SEQUENTIAL
    if progress.decisions[node.parent] == Decision.STARTED:
        sibling_jumps_here = any(node.parent in graph.ancestors(goto) for goto in node.jumps)
        return sequential or bool(node.dependencies) or not sibling_jumps_here
    # The group was skipped. It carries on only from a child that something else led to.
    if sequential:
        return marks[node.parent] == Mark.ENTERED
    return any(ran(graph, progress, at) for at in _leading_dependencies(graph, marks, node))


def _leading_dependencies(graph: Graph, marks: Sequence[int], node: Node) -> list[int]:
    """Return the dependencies that can lead to a child of a skipped group: those in the group.

    There are none if a pointer to the child takes part in the run, since that decides.
    """
    if any(marks[source] != Mark.DORMANT for source, _ in node.pointers):
        return []
    return [at for at in node.awaited_dependencies if node.parent in set(graph.ancestors(at))]


def _by_trigger_rule(graph: Graph, progress: Progress, node: Node, *, jumped_to: bool) -> Verdict:
    """Apply the item's trigger rule to the marks of its dependencies."""
    dependency_marks = {progress.marks[dependency] for dependency in node.dependencies}
    match node.item.trigger_rule:
        case TriggerRule.ALL_SUCCESS if dependency_marks & BROKEN:
            return Verdict.BLOCK
        case TriggerRule.ALL_SUCCESS if not (jumped_to or dependency_marks <= SUCCEEDED):
            return Verdict.SKIP
        case TriggerRule.NONE_FAILED if _any_failure(graph, progress, node.dependencies):
            return Verdict.BLOCK
    return Verdict.START


def _any_failure(graph: Graph, progress: Progress, positions: Sequence[int]) -> bool:
    """Return whether one of these items failed, or was skipped or cut short by a failure.

    A cancelled step is no failure, but it and what it blocks are marked BLOCKED too. So in a scope
    that has one, each BLOCKED item is traced back to what blocked it.
    """
    marks = progress.marks
    pending = [at for at in positions if marks[at] in BROKEN]
    if not progress.cancelled:
        return bool(pending)
    seen = set(pending)
    while pending:
        if marks[position := pending.pop()] == Mark.FAILED:
            return True
        causes = {at for at in _may_block(graph, progress, position) if marks[at] in BROKEN} - seen
        seen |= causes
        pending += causes
    return False


def _may_block(graph: Graph, progress: Progress, position: int) -> Iterator[int]:
    """Yield the items from which a BLOCKED item may have got its mark."""
    yield from graph.nodes[position].children
    for at in (position, *graph.ancestors(position)):
        if progress.decisions[at] != Decision.BLOCKED:
            return
        node = graph.nodes[at]
        yield from (*node.predecessors, *_siblings_before_jump(graph, progress, node))
        ignores_failure = node.item.trigger_rule in _DESPITE_FAILURE
        leading = _leading_dependencies(graph, progress.marks, node)
        yield from leading if ignores_failure else node.dependencies


def artifact_sources(
    graph: Graph, progress: Progress, position: int
) -> tuple[list[tuple[int, int]], bool]:
    """Return the (position, turn) of each item whose artifacts this item receives.

    The second value says whether it also receives the artifacts that its scope began with, which it
    does if neither it nor a group around it comes after an item that ran.
    """
    sources: list[tuple[int, int]] = []
    for at in [position, *graph.ancestors(position)]:
        turns, follows_one = direct_sources(graph, progress, at)
        sources = [*turns, *sources]
        if follows_one:
            return sources, False
    return sources, True


def direct_sources(
    graph: Graph, progress: Progress, position: int, *, after_siblings: bool = True
) -> tuple[list[tuple[int, int]], bool]:
    """Do as `artifact_sources`, without looking at the groups around the item.

    The second value says whether a pointer or its group's order puts it after an item that ran.
    """
    node, marks = graph.nodes[position], progress.marks
    has_run = partial(_ran_and_ended, graph, progress)
    before = _previous_that_ran(graph, progress, node) if after_siblings else []
    before += [
        source
        for source, name in node.pointers
        if (marks[source] in BROKEN or followed(graph, marks, source, name)) and has_run(source)
    ]
    needed = filter(has_run, node.data_from if node.awaited_dependencies else ())
    turns = [(source, progress.ended_in[source]) for source in (*needed, *before)]
    return [*turns, *progress.summons.get(position, ())], bool(before)


def result_source(graph: Graph, progress: Progress, position: int) -> tuple[int, int] | None:
    """Return the (position, turn) of the item whose result this item reads as `result`.

    None means that it reads the result that was handed to its scope.
    """
    marks = progress.marks
    has_run = partial(_ran_and_ended, graph, progress)
    for at in [position, *graph.ancestors(position)]:
        node = graph.nodes[at]
        if gotos := progress.summons.get(at):
            return gotos[-1]  # the turn of the jump: the goto may have run again since
        # From lowest to highest precedence.
        candidates: list[int] = [
            *(node.data_from if node.awaited_dependencies else ()),
            *_previous_that_ran(graph, progress, node),
            *(source for source, _ in node.pointers if marks[source] in BROKEN),
            *(source for source, name in node.pointers if followed(graph, marks, source, name)),
        ]
        for source in filter(has_run, reversed(candidates)):
            return source, progress.ended_in[source]
    return None


def _ran_and_ended(graph: Graph, progress: Progress, position: int) -> bool:
    return progress.marks[position] in FINAL and ran(graph, progress, position)


def _previous_that_ran(graph: Graph, progress: Progress, node: Node) -> list[int]:
    """Return the nearest earlier sibling that ran and ended, as a list of one or none."""
    previous = node.previous
    while previous is not None and not _ran_and_ended(graph, progress, previous):
        previous = graph.nodes[previous].previous
    return [] if previous is None else [previous]

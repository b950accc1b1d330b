"""Whose work an item begins at, and whose work no later step has taken up."""

from collections.abc import Collection, Iterable

from orchestrate.model.ledger import Mark, Progress
from orchestrate.rules.graphs.dependencies import Graph

_NOT_STARTED = (Mark.WAITING, Mark.HELD, Mark.SKIPPED, Mark.DORMANT)
Turn = tuple[int, int]
"""An item's position, and one of its turns."""


def last_turn_of_loops(graph: Graph, progress: Progress, position: int) -> list[Turn]:
    """Return the turn just ended of every item in a loop that has led back to this one.

    The new turn takes up all of its work, also that of a branch which does not lead to the goto.
    """
    if not any(graph.nodes[goto].loops_back for goto, _ in progress.summons.get(position, ())):
        return []
    return [(at, progress.turns[at] - 1) for at in sorted(graph.redone_from(position).items)]


def current_turns(progress: Progress) -> list[Turn]:
    """Return the items of a scope that may have started in their current turn."""
    marks = enumerate(progress.marks)
    return [(at, progress.turns[at]) for at, mark in marks if mark not in _NOT_STARTED]


def outermost(graph: Graph, positions: Iterable[int], closed: Collection[int]) -> list[int]:
    """Leave out the items whose work a group among `positions` stands for.

    That is a group in `closed`, which has collected their work, or one that keeps it apart.
    """
    present = list(positions)
    covering = {at for at in present if at in closed or not graph.nodes[at].item.merge}
    return [at for at in present if covering.isdisjoint(graph.ancestors(at))]

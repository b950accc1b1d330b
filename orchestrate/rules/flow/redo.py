"""Which items of a scope an operator's retry runs again."""

from orchestrate.model.definitions import Task
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.rules.flow import scope_flow
from orchestrate.rules.flow.readiness import FINAL
from orchestrate.rules.graphs.layout import Layout


def retry_targets(layout: Layout, ledger: Ledger, named: str | None) -> tuple[list[int], set[int]]:
    """Return the positions to retry, and those of them that redo only some of their foreach items.

    The targets are the task `named`, or the foreach tasks that it runs under. If this scope has
    neither, they are the scope's failures. Items that have not ended are left out.
    """
    template = ledger.origin.template if ledger.origin else None
    graph, progress = layout.graphs[template], ledger.progress
    failures = scope_flow.failures(graph, progress)
    named_here = (
        layout.representatives(named, template) if named and named in layout.scope_of else []
    )
    targets = [graph.position[id_] for id_ in named_here] or failures
    targets = [at for at in targets if progress.marks[at] in FINAL - {Mark.DORMANT}]

    def is_partial(position: int) -> bool:
        item = graph.nodes[position].item
        # A foreach or a plan, though only its step can tell a plan from a plain task. Including
        # a plain task is harmless: for it, a partial retry is the same as a whole one.
        may_have_items = isinstance(item, Task) and not item.command
        failed = position in failures or progress.marks[position] == Mark.TOLERATED
        return may_have_items and (failed or item.id != named)

    return targets, set(filter(is_partial, targets))

"""Which items of a scope an operator's retry is about."""

from orchestrate.model.definitions import Task
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.rules.flow import scope_flow
from orchestrate.rules.flow.readiness import FINAL
from orchestrate.rules.graphs.layout import Layout


def targets_of(layout: Layout, ledger: Ledger, named: str | None) -> tuple[list[int], set[int]]:
    """The items, and those of them that are foreach tasks with only some items to redo."""
    template = ledger.origin.template if ledger.origin else None
    graph, progress = layout.graphs[template], ledger.progress
    failures = scope_flow.failures(graph, progress)
    stand_ins = layout.stand_in(named, template) if named and named in layout.scope_of else []
    targets = [graph.position[id_] for id_ in stand_ins] or failures
    targets = [at for at in targets if progress.marks[at] in FINAL - {Mark.DORMANT}]

    def partly(position: int) -> bool:
        item = graph.nodes[position].item
        # Or a plan, which only its step can tell. For any other task, partly is the same as whole.
        is_foreach = isinstance(item, Task) and not item.command
        went_wrong = position in failures or progress.marks[position] == Mark.TOLERATED
        return is_foreach and (went_wrong or item.id != named)

    return targets, set(filter(partly, targets))

"""Which of a foreach's items begin next."""

from orchestrate.model.choices import ForeachMode
from orchestrate.model.definitions import Task
from orchestrate.model.ledger import Action, Effect, Tally

DEFAULT_CONCURRENCY = 256
"""The default of max_concurrency. It bounds the executions and memory that a long list takes."""


def release(task: Task, tally: Tally, *, ended: int | None) -> tuple[Tally, list[Effect]]:
    """Remove the item `ended` from the tally, and begin as many items as the concurrency allows.

    When no item is open or left to begin, the one effect is JOIN_ITEMS.
    """
    parallel = task.foreach_mode is ForeachMode.PARALLEL
    concurrency = (task.max_concurrency or DEFAULT_CONCURRENCY) if parallel else 1
    still_open = [index for index in tally.open if index != ended]
    items = range(tally.size) if tally.only is None else tally.only
    to_begin = items[tally.begun : tally.begun + concurrency - len(still_open)]
    effects = [Effect(Action.BEGIN_ITEM, index) for index in to_begin]
    if not (still_open or to_begin):
        effects.append(Effect(Action.JOIN_ITEMS))
    update = {"begun": tally.begun + len(to_begin), "open": [*still_open, *to_begin]}
    return tally.model_copy(update=update), effects

"""Which of a foreach's items begin next."""

from orchestrate.model.choices import ForeachMode
from orchestrate.model.definitions import Task
from orchestrate.model.ledger import Action, Effect, Tally

DEFAULT_CONCURRENCY = 256
"""Without max_concurrency. It bounds the executions and the memory that a long list takes."""


def release(task: Task, tally: Tally, *, ended: int | None) -> tuple[Tally, list[Effect]]:
    """Take the item `ended` out, and fill the free places."""
    parallel = task.foreach_mode is ForeachMode.PARALLEL
    width = (task.max_concurrency or DEFAULT_CONCURRENCY) if parallel else 1
    still_open = [index for index in tally.open if index != ended]
    items = range(tally.size) if tally.only is None else tally.only
    fresh = items[tally.begun : tally.begun + width - len(still_open)]
    effects = [Effect(Action.BEGIN_ITEM, index) for index in fresh]
    if not (still_open or fresh):
        effects.append(Effect(Action.JOIN_ITEMS))
    update = {"begun": tally.begun + len(fresh), "open": [*still_open, *fresh]}
    return tally.model_copy(update=update), effects

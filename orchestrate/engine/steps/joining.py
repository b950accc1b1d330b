"""Joins a group, a foreach or a plan whose children have ended, once their work is merged."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import item_ledgers, latest_step_id
from orchestrate.engine.repository import needs
from orchestrate.engine.repository.handovers import handed_on_by, work_of_children, work_of_items
from orchestrate.engine.repository.needs import Obstacle
from orchestrate.engine.repository.work import (
    changed_files,
    combined,
    kept_apart,
    read_handover,
    store_apart,
    store_handover,
)
from orchestrate.engine.steps.step_work import set_work
from orchestrate.model.checkouts import Handover
from orchestrate.model.choices import ForeachMode
from orchestrate.model.records import Need, Step, Work
from orchestrate.model.states import StepState
from orchestrate.rules.flow import scope_flow
from orchestrate.rules.flow.readiness import BROKEN
from orchestrate.rules.text.git_names import as_branch_name
from orchestrate.rules.text.results import to_json
from orchestrate.store.change import Change

_Parts = dict[str | int, Handover | None]
"""The work of each child or item, or None for one that did not complete."""


def join(run: RunContext, change: Change[Step]) -> None:
    """Mark the step as joined, or have it wait for a merge. A conflict is noted for its close."""
    obstacle = None
    if change.record.work and not change.record.state.final:
        obstacle = _collect_work(run, change)
    if isinstance(obstacle, Need):
        set_work(change, awaits=obstacle)
        return
    if change.record.work:
        set_work(change, awaits=None, conflict=obstacle and obstacle.escalation)
    change.set(joined=True)


def _collect_work(run: RunContext, change: Change[Step]) -> Obstacle | None:
    step = change.record
    assert step.work
    given = read_handover(run, step.work.given)
    whole, parts, is_broken = (_of_items if step.traits.has_scopes else _of_children)(run, step)
    if not run.layout_of(step.plan).workflow.items[step.task].merge:
        return _keep_apart(run, change, given, parts)
    whole = whole if parts else given
    set_work(change, hands_on=store_handover(run, whole))
    if is_broken:  # whoever carries on despite the failure merges what there is
        return None
    merge = needs.merged(run, whole.heads)
    if not isinstance(merge, Work):
        return merge if whole.heads else None  # with no work, it does not wait for the clone
    start = needs.merged(run, given.heads)
    set_work(
        change,
        hands_on=store_handover(run, Handover(heads=(merge,), apart=whole.apart)),
        latest=merge,
        start=start if isinstance(start, Work) else None,
        changed_files=changed_files(run, merge, start) if isinstance(start, Work) else None,
    )
    return None


def _keep_apart(
    run: RunContext, change: Change[Step], given: Handover, parts: _Parts
) -> Obstacle | None:
    """Hand on what the step began with, and each part's work as a branch."""
    step = change.record
    works: dict[str | int, Work | None] = dict.fromkeys(parts)
    for name, part in parts.items():
        if part is not None:
            if not isinstance(merge := needs.merged(run, part.heads), Work):
                return merge
            works[name] = merge
    own = {as_branch_name(step.task, name): work for name, work in works.items() if work}
    earlier = {
        at: work for at, work in kept_apart(run, given).items() if at.split("/")[0] != step.task
    }
    handover = Handover(heads=given.heads, apart=store_apart(run, earlier | own))
    commits = {name: work and work.commit for name, work in works.items()}
    start = needs.merged(run, given.heads)
    set_work(
        change,
        hands_on=store_handover(run, handover),
        commits=run.values.put(to_json([*commits.values()] if step.traits.has_scopes else commits)),
        **dict.fromkeys(("start", "latest"), start if isinstance(start, Work) else None),
    )
    return None


def _of_children(run: RunContext, step: Step) -> tuple[Handover, _Parts, bool]:
    """Return a group's work as a whole and by child, and whether one of them failed."""
    ledger = run.store.ledger(step.scope)
    graph = run.graph(ledger)
    positions = graph.nodes[graph.position[step.task]].children
    children = run.store.steps([latest_step_id(ledger, graph, at) for at in positions])
    parts: _Parts = {
        child.task: handed_on_by(run, child) if child.state is StepState.COMPLETED else None
        for child in children
        if child and child.work
    }
    is_broken = any(ledger.progress.marks[at] in BROKEN for at in positions)
    given = read_handover(run, step.work.given if step.work else None)
    return work_of_children(run, ledger, given, children), parts, is_broken


def _of_items(run: RunContext, step: Step) -> tuple[Handover, _Parts, bool]:
    """Return a foreach's work as a whole and by item, and whether one of them failed."""
    items = work_of_items(run, step)
    ledgers = (ledger for batch in item_ledgers(run, step) for ledger in batch)
    failed = [scope_flow.item_failed(run.graph(ledger), ledger.progress) for ledger in ledgers]
    parts: _Parts = {index: None if failed[index] else item for index, item in enumerate(items)}
    # Each item of a sequential foreach has taken up the work of the one before.
    in_order = run.task(step).foreach_mode is ForeachMode.SEQUENTIAL
    return combined(run, items[-1:] if in_order else items), parts, any(failed)

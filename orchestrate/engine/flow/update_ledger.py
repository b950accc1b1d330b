"""Apply a cause to a scope's ledger or a foreach's tally, exactly once, and return its effects."""

from collections.abc import Sequence

from orchestrate.engine.core.machine_messages import Cause
from orchestrate.engine.core.passed_artifacts import made_by, store_artifact_map, under_index
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import (
    StepContext,
    item_ledgers,
    latest_step_id,
    template_steps,
)
from orchestrate.engine.repository.handovers import work_of_scopes
from orchestrate.engine.repository.work import store_handover
from orchestrate.model.choices import ForeachMode
from orchestrate.model.definitions import Task
from orchestrate.model.ledger import Effect, Ledger, Mark, Origin, Receipt, Tally
from orchestrate.model.records import NULL, Redo, Step
from orchestrate.model.states import StepState
from orchestrate.rules.flow import foreach, scope_flow
from orchestrate.rules.flow.readiness import ran
from orchestrate.rules.flow.redo import retry_targets
from orchestrate.rules.text.results import to_json
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.ids import item_scope

_Update = tuple[Ledger | Tally, Sequence[Effect]]


@retry_on_conflict
def update_ledger(run: RunContext, cause: Cause) -> tuple[Receipt, Ledger | None]:
    """Apply the cause, and return its receipt and the ledger if this call wrote one.

    A cause that was applied before gets its stored receipt.
    """
    if receipt := run.store.receipt(cause.name):
        return receipt, None
    step = run.store.step(cause.step) if cause.step else None
    if step and (step.round != cause.round or not (step.started_at or cause.kind == "ended")):
        return Receipt.of([], cause.round), None  # the cause did not happen in that round
    if step and step.traits.has_scopes and cause.kind == "opened" and step.items is None:
        return Receipt.of([], cause.round), None  # what its scope runs is not known yet
    if step is None:
        record, effects = _apply_to_scope(run, cause)
    elif cause.kind == "begun":
        record, effects = _begin_item(run, step, cause.index or 0)
    elif step.traits.has_scopes and cause.kind != "ended":
        record, effects = _apply_to_tally(run, step, cause)
    else:
        record, effects = _apply_to_step(run, step, opened=cause.kind == "opened")
    receipt = Receipt.of(effects, record.round)
    ledger = record if isinstance(record, Ledger) else None
    run.store.commit_once(cause.name, record, receipt, ledger.scope if ledger else cause.step or "")
    return receipt, ledger


def _apply_to_scope(run: RunContext, cause: Cause) -> _Update:
    """Apply a cause that names no step: the root scope begins, skips are confirmed, or a retry."""
    if cause.kind == "begun":
        graph = run.layout.graphs[None]
        run.store.claim_steps(cause.scope, graph.tasks)
        progress, effects = scope_flow.begin(graph)
        now = run.services.clock()
        return Ledger(scope=cause.scope, origin=None, progress=progress, updated_at=now), effects
    ledger = run.store.ledger(cause.scope)
    if cause.kind == "confirmed":
        return _applied(run, ledger, scope_flow.confirmed(run.graph(ledger), ledger.progress))
    redo = _redo(run, cause.round)
    move = scope_flow.begin(run.graph(ledger)) if redo.everything else _retried(run, ledger, redo)
    return _applied(run, ledger.model_copy(update={"round": cause.round}), move)


def _begin_item(run: RunContext, step: Step, index: int) -> _Update:
    """Begin the scope of one item. In a retry round, keep what it finished before, if possible."""
    task, context = run.task(step), StepContext(run, step)
    assert step.items
    work = step.work and step.work.given
    if index and task.foreach_mode is ForeachMode.SEQUENTIAL:
        before = run.store.ledger(item_scope(step, index - 1))
        [last] = template_steps(run, [before])
        handed = last.result if last else NULL
        assert before.origin
        from_previous = store_artifact_map(run, under_index(made_by(run, [last]), index - 1))
        inherited = before.origin.relayed[0] if before.origin.relayed else None
        after_failure = scope_flow.item_failed(run.graph(before), before.progress)
        if work and task.merge:
            work = store_handover(run, work_of_scopes(run, [before])[0])
    else:
        handed, after_failure = context.handed, False
        inherited, from_previous = store_artifact_map(run, context.artifacts()), None
    templated = step.traits.has_template
    origin = Origin(
        scope=step.scope,
        foreach=step.id,
        position=context.position,
        plan=step.plan if templated else step.planned,
        template=task.foreach_template_task_id,
        number=index,
        index=index if templated else step.index,
        item=run.values.put(to_json(run.items_of(step.items)[index])) if templated else step.item,
        handed=handed,
        work=work,
        relayed=(inherited or run.values.put("{}"), from_previous)
        if from_previous
        else (inherited,)
        if inherited
        else (),
    )
    scope, graph = item_scope(step, index), run.layout_of(origin.plan).graphs[origin.template]
    progress, effects = scope_flow.begin(graph, turn=step.turn, after_failure=after_failure)
    ledger = Ledger(
        scope=scope,
        origin=origin,
        progress=progress,
        round=step.round,
        updated_at=run.services.clock(),
    )
    if step.round == step.edition or not (existing := run.store.existing_ledgers([scope])):
        return ledger, effects
    [earlier] = existing
    ledger = ledger.model_copy(update={"version": earlier.version})
    redo = _redo(run, step.round)
    if templated:
        start_over = after_failure or not ran(graph, earlier.progress, graph.start or 0)
    else:
        start_over = earlier.origin is None or earlier.origin.plan != origin.plan or redo.replan
    if start_over:
        return ledger, effects
    return _applied(run, ledger, _retried(run, earlier, redo))


def _apply_to_tally(run: RunContext, step: Step, cause: Cause) -> _Update:
    """Count an item's end, or the opening of its step, and release the items that may begin."""
    assert step.items
    tally = run.store.tally(step.id)
    if tally is None or tally.round != step.round:
        tally = Tally(
            size=len(run.items_of(step.items)),
            round=step.round,
            only=_items_to_redo(run, step)
            if step.traits.has_template and step.round != step.edition
            else None,
            version=tally.version if tally else 0,
        )
    if cause.kind == "item_ended" and run.store.ledger(cause.scope).progress.cancelled:
        tally = tally.model_copy(update={"cancelled": True})
    return foreach.release(run.task(step), tally, ended=cause.index)


def _items_to_redo(run: RunContext, step: Step) -> list[int] | None:
    """Return the items that ended badly, or None to redo all.

    If none ended badly, the retry named a task in the template, which every item runs.
    """
    ledgers = (ledger for batch in item_ledgers(run, step) for ledger in batch)
    return [
        index
        for index, ledger in enumerate(ledgers)
        if scope_flow.item_failed(run.graph(ledger), ledger.progress)
    ] or None


def _apply_to_step(run: RunContext, step: Step, *, opened: bool) -> _Update:
    """Record in the ledger of its scope that a step has opened or ended."""
    ledger = run.store.ledger(step.scope)
    graph = run.graph(ledger)
    position = graph.position[step.task]
    if opened:
        return _applied(run, ledger, scope_flow.opened(graph, ledger.progress, position, step.turn))
    outcome = _mark_of(run, step)
    return _applied(
        run, ledger, scope_flow.ended(graph, ledger.progress, position, step.turn, outcome)
    )


def _retried(run: RunContext, ledger: Ledger, redo: Redo) -> scope_flow.Transition:
    targets, partly = retry_targets(
        run.layout_of(ledger.origin.plan if ledger.origin else None), ledger, redo.task
    )
    graph = run.graph(ledger)
    if run.initial_record.repository:
        # If only the merge failed, the work of a group's children stands.
        steps = run.store.steps([latest_step_id(ledger, graph, at) for at in targets])
        partly |= {
            at
            for at, step in zip(targets, steps, strict=True)
            if step and step.work and step.work.conflict and step.task != redo.task
        }
    return scope_flow.retried(graph, ledger.progress, targets, partly)


def _redo(run: RunContext, round_: int) -> Redo:
    return run.store.run().redos[round_ - 1]


def _applied(run: RunContext, ledger: Ledger, move: scope_flow.Transition) -> _Update:
    progress, effects = move
    update = {"progress": progress, "updated_at": run.services.clock()}
    return ledger.model_copy(update=update), effects


def _mark_of(run: RunContext, step: Step) -> Mark:
    if step.state is StepState.COMPLETED:
        return Mark.DECLINED if step.verdict is False else Mark.COMPLETED
    if step.state is StepState.CANCELLED:
        return Mark.BLOCKED
    item = run.layout_of(step.plan).workflow.items[step.task]
    return Mark.TOLERATED if isinstance(item, Task) and item.allow_failure else Mark.FAILED

"""Open a step with children (a group, a foreach or a plan), and close it when they have ended."""

from collections.abc import Callable, Sequence
from functools import partial

from orchestrate.engine.core.combine_results import combine_results
from orchestrate.engine.core.machine_messages import Cause, Json, chain_start
from orchestrate.engine.core.passed_artifacts import (
    ArtifactMap,
    made_by,
    store_artifact_map,
    under_index,
)
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import (
    StepContext,
    item_ledgers,
    latest_step_id,
    template_steps,
)
from orchestrate.engine.flow.advance import carry_out
from orchestrate.engine.flow.finish_run import failure_reason, result_of
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.cancel import cancel_if_run_is_over
from orchestrate.engine.steps.outcomes import complete, fail
from orchestrate.engine.steps.planning import start_planner
from orchestrate.model import limits
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.model.records import NULL, Step, Value
from orchestrate.model.states import StepState
from orchestrate.model.step_kinds import StepKind
from orchestrate.rules.attempts.escalation import AttemptFailure, permanent_failure, too_many_steps
from orchestrate.rules.flow.scope_flow import last_results
from orchestrate.rules.text.expressions import Expression, ExpressionError, describe
from orchestrate.rules.text.results import to_json
from orchestrate.store.change import Change
from orchestrate.store.ids import item_scope

_LazyReason = Callable[[], str]  # lazy: it reads a step, and only the first failure is reported
_Collected = tuple[Value | AttemptFailure, Sequence[_LazyReason], ArtifactMap]


def open_group(run: RunContext, step_id: str) -> Json:
    """Start the step, and return the chains to start for its first children or items."""

    def begin(change: Change[Step]) -> None:
        if change.record.state is not StepState.PENDING or cancel_if_run_is_over(run, change):
            return
        step = change.record
        items = (step.items or _list_items(run, step)) if step.traits.has_template else step.items
        if isinstance(items, AttemptFailure):
            fail(change, items)
        else:
            data = {"items": len(run.items_of(items))} if items else None
            change.to(StepState.RUNNING, data, started_at=change.now, items=items)
            if step.kind == "plan" and items is None:
                start_planner(run, change)

    step = run.change_step(step_id, begin)
    if step.kind == "plan":
        after_change(run, step)  # starts the planner's execution, or the plan's chain
        return {"children": []}
    # Release the children in whatever state the step is: an earlier call's reply may be lost.
    opened = Cause(kind="opened", scope=step.scope, step=step.id, round=step.round)
    visits = carry_out(run, opened) if step.started_at else []
    return {"children": [chain_start(run.ref, visit) for visit in visits]}


def close_group(run: RunContext, step_id: str) -> None:
    """End a step whose children have all ended, with their combined result or first failure."""

    def close(change: Change[Step]) -> None:
        step = change.record
        if step.state is not StepState.RUNNING or not step.joined:
            return
        result, failed, artifacts = COLLECTORS[step.kind](run, step)
        change.set(relayed=store_artifact_map(run, artifacts))
        if isinstance(result, AttemptFailure):
            fail(change, result)
        elif failed:
            more = f" ({len(failed) - 1:,} more failed too.)" if len(failed) > 1 else ""
            fail(change.set(result=result), permanent_failure(failed[0]() + more))
        elif step.work and (conflict := step.work.conflict):
            fail(change.set(result=result), permanent_failure(conflict.reason, conflict.prompt))
            change.set(listed=step.traits.is_task)
        elif step.traits.has_scopes and _any_cancelled(run, step):
            change.to(StepState.CANCELLED, result=result)
        else:
            complete(run, change, result)

    run.change_step(step_id, close)


def _list_items(run: RunContext, step: Step) -> Value | AttemptFailure:
    """Evaluate and store a foreach's list, and reserve its steps under the run's limit."""
    task = run.task(step)
    items: object = task.foreach_items
    if task.foreach_from is not None:
        try:
            items = StepContext(run, step).evaluate(Expression(task.foreach_from))
        except ExpressionError as error:
            return permanent_failure(str(error))
    if not isinstance(items, list | tuple):
        return permanent_failure(
            f"foreach_from `{task.foreach_from}` gives {describe(items)}, not a list.",
            r"Print a JSON array, or split text into lines with `result.split('\n')`.",
        )
    if len(items) > limits.ITEMS:
        return permanent_failure(
            f"foreach_from `{task.foreach_from}` gives {len(items):,} items, "
            f"and the limit is {limits.ITEMS:,}.",
            "Give each item a batch of the work.",
        )
    steps = len(items) * run.layout_of(step.plan).graphs[task.foreach_template_task_id].tasks
    if not run.store.claim_steps(step.id, steps):
        return too_many_steps()
    return run.values.put(to_json(items))


def _collect_items(run: RunContext, step: Step) -> _Collected:
    artifacts: ArtifactMap = {}
    results: list[Value] = []
    failed: list[_LazyReason] = []
    for ledgers in item_ledgers(run, step):
        failed += [
            partial(_item_failure_reason, run, index, ledger)
            for index, ledger in enumerate(ledgers, len(results))
            if ledger.progress.first_failure
        ]
        for item in template_steps(run, ledgers):
            artifacts |= under_index(made_by(run, [item]), len(results))
            results.append(item.result if item else NULL)
    return combine_results(run, results), failed, artifacts


def _collect_plan(run: RunContext, step: Step) -> _Collected:
    ledger = run.store.ledger(item_scope(step, 0))
    graph, failure = run.graph(ledger), ledger.progress.first_failure
    last = [latest_step_id(ledger, graph, at) for at in last_results(graph, ledger.progress)]
    failed: list[_LazyReason] = [partial(failure_reason, run, ledger, *failure)] if failure else []
    return result_of(run, ledger), failed, made_by(run, run.store.steps(last))


def _any_cancelled(run: RunContext, step: Step) -> bool:
    tally = run.store.tally(step.id)
    return bool(tally and tally.cancelled)


def _collect_children(run: RunContext, step: Step) -> _Collected:
    level = StepContext(run, step).own
    children = level.graph.nodes[level.position].children
    ids = [level.graph.nodes[child].item.id for child in children]
    steps = run.store.steps([latest_step_id(level.ledger, level.graph, at) for at in children])
    marks = level.ledger.progress.marks
    turns = level.ledger.progress.turns
    failed = [
        partial(failure_reason, run, level.ledger, at, turns[at])
        for at in children
        if marks[at] == Mark.FAILED
    ]
    results = [child.result if child else NULL for child in steps]
    return combine_results(run, results, ids), failed, made_by(run, steps)


def _item_failure_reason(run: RunContext, index: int, ledger: Ledger) -> str:
    assert ledger.progress.first_failure
    return f"item {index}: {failure_reason(run, ledger, *ledger.progress.first_failure)}"


# How each kind of step that has children collects their results, failures and artifacts.
COLLECTORS: dict[StepKind, Callable[[RunContext, Step], _Collected]] = {
    "group": _collect_children,
    "foreach": _collect_items,
    "plan": _collect_plan,
}

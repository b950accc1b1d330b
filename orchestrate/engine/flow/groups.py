"""Open a group or a foreach, and close it when all that is under it has ended."""

from collections.abc import Callable, Sequence
from functools import partial

from orchestrate.engine.core.combine_results import combine_results
from orchestrate.engine.core.machine_messages import Cause, Json, chain_start
from orchestrate.engine.core.passed_artifacts import Handover, made_by, stored, under_index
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

Blame = Callable[[], str]
_Joined = tuple[Value | AttemptFailure, Sequence[Blame], Handover]


def open_group(run: RunContext, step_id: str) -> Json:
    """The chains that its first children, or its first items, run in."""

    def begin(change: Change[Step]) -> None:
        if change.record.state is not StepState.PENDING or cancel_if_run_is_over(run, change):
            return
        step = change.record
        items = (step.items or _items(run, step)) if step.traits.has_template else step.items
        if isinstance(items, AttemptFailure):
            fail(change, items)
        else:
            data = {"items": len(run.items_of(items))} if items else None
            change.to(StepState.RUNNING, data, started_at=change.now, items=items)
            if step.kind == "plan" and items is None:
                start_planner(run, change)

    step = run.change_step(step_id, begin)
    if step.kind == "plan":
        after_change(run, step)  # which starts its planner, or its plan
        return {"children": []}
    # Whatever became of it since: the reply to the call that released its children may be lost.
    opened = Cause(kind="opened", scope=step.scope, step=step.id, round=step.round)
    visits = carry_out(run, opened) if step.started_at else []
    return {"children": [chain_start(run.ref, visit) for visit in visits]}


def close_group(run: RunContext, step_id: str) -> None:
    def close(change: Change[Step]) -> None:
        step = change.record
        if step.state is not StepState.RUNNING or not step.joined:
            return
        result, failed, left = COLLECTORS[step.kind](run, step)
        change.set(relayed=stored(run, left))
        if isinstance(result, AttemptFailure):
            fail(change, result)
        elif failed:
            more = f" ({len(failed) - 1:,} more failed too.)" if len(failed) > 1 else ""
            fail(change.set(result=result), permanent_failure(failed[0]() + more))
        elif step.traits.has_scopes and _any_cancelled(run, step):
            change.to(StepState.CANCELLED, result=result)
        else:
            complete(run, change, result)

    run.change_step(step_id, close)


def _items(run: RunContext, step: Step) -> Value | AttemptFailure:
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


def _of_items(run: RunContext, step: Step) -> _Joined:
    left: Handover = {}
    results: list[Value] = []
    failed: list[Blame] = []
    for ledgers in item_ledgers(run, step):
        failed += [
            partial(_blame_item, run, index, ledger)
            for index, ledger in enumerate(ledgers, len(results))
            if ledger.progress.first_failure
        ]
        for item in template_steps(run, ledgers):
            left |= under_index(made_by(run, [item]), len(results))
            results.append(item.result if item else NULL)
    return combine_results(run, results), failed, left


def _of_a_plan(run: RunContext, step: Step) -> _Joined:
    ledger = run.store.ledger(item_scope(step, 0))
    graph, failure = run.graph(ledger), ledger.progress.first_failure
    last = [latest_step_id(ledger, graph, at) for at in last_results(graph, ledger.progress)]
    failed: list[Blame] = [partial(failure_reason, run, ledger, *failure)] if failure else []
    return result_of(run, ledger), failed, made_by(run, run.store.steps(last))


def _any_cancelled(run: RunContext, step: Step) -> bool:
    tally = run.store.tally(step.id)
    return bool(tally and tally.cancelled)


def _of_children(run: RunContext, step: Step) -> _Joined:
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


def _blame_item(run: RunContext, index: int, ledger: Ledger) -> str:
    assert ledger.progress.first_failure
    return f"item {index}: {failure_reason(run, ledger, *ledger.progress.first_failure)}"


# How each kind of step that has children collects their results, failures and artifacts.
COLLECTORS: dict[StepKind, Callable[[RunContext, Step], _Joined]] = {
    "group": _of_children,
    "foreach": _of_items,
    "plan": _of_a_plan,
}

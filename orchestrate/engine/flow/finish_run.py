"""End a run whose flow has nothing left to do."""

from orchestrate.engine.core.combine_results import combine_results
from orchestrate.engine.core.executions import release_dependents, start_first_chain
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import latest_step_id
from orchestrate.engine.steps.planning import task_to_replan
from orchestrate.model import limits
from orchestrate.model.ledger import Ledger
from orchestrate.model.records import NULL, Redo, Run, Value
from orchestrate.model.states import RunState
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.attempts.retry import next_attempt_at
from orchestrate.rules.flow.scope_flow import last_results
from orchestrate.store.change import Change
from orchestrate.store.ids import step_id_for


def finish_run(run: RunContext, ledger: Ledger, round_: int) -> None:
    """Complete, fail, cancel or retry the run, or ask a person to accept its result.

    `round_` is the retry round that has ended. If a later one has begun, the run is left as it is.
    """

    def finish(change: Change[Run]) -> None:
        if (
            not change.record.state.moving
            or change.record.hold
            or len(change.record.redos) != round_
        ):
            return
        if failure := ledger.progress.first_failure:
            _fail_or_retry(
                run, change, failure_reason(run, ledger, *failure), task_to_replan(run, ledger)
            )
        elif ledger.progress.cancelled:
            change.to(RunState.CANCELLING).to(RunState.CANCELLED)
        elif approval := run.layout.workflow.approval:
            wait = new_wait("result", "Accept the run's result?", change.now, approval)
            if change.record.state is RunState.AWAITING_APPROVAL:
                change.to(RunState.RUNNING)
            change.to(RunState.AWAITING_APPROVAL, hold=wait, result=result_of(run, ledger))
        else:
            change.to(RunState.COMPLETED, result=result_of(run, ledger))

    record = run.change_run(finish)
    if record.state.final:
        release_dependents(run)
    elif len(record.redos) > round_:
        start_first_chain(run.services, record)


def _fail_or_retry(run: RunContext, change: Change[Run], error: str, replan: str | None) -> None:
    record, policy = change.record, run.layout.workflow.retry
    attempt = 1 + sum(redo.everything for redo in record.redos)
    retry_at = policy and next_attempt_at(policy, attempt, change.now, run.services.chance())
    if (replan or retry_at) and len(record.redos) < limits.RETRIES:
        redo = (
            Redo(task=replan, replan=True) if replan else Redo(everything=True, not_before=retry_at)
        )
        change.set(redos=(*record.redos, redo), generation=record.generation + 1)
        change.note("replanning" if replan else "retrying", {"error": error})
    else:
        change.to(RunState.FAILED, {"error": error}, error=error)


def failure_reason(run: RunContext, ledger: Ledger, position: int, turn: int) -> str:
    """Return "TASK: REASON" for the failed step at this position and turn."""
    task = run.graph(ledger).nodes[position].item.id
    escalation = run.store.step(step_id_for(ledger.scope, task, turn)).escalation
    return f"{task}: {escalation.reason if escalation else 'failed'}"


def result_of(run: RunContext, ledger: Ledger) -> Value:
    """Return a scope's result: its last item's, or a map if the flow ends in several places."""
    graph = run.graph(ledger)
    ids = [latest_step_id(ledger, graph, at) for at in last_results(graph, ledger.progress)]
    steps = [step for step in run.store.steps(ids) if step]
    # A decision that was handed no result would only add a null to the map.
    steps = [step for step in steps if not step.traits.only_relays or step.result != NULL]
    if len(steps) < 2:
        return steps[0].result if steps else NULL
    result = combine_results(run, [step.result for step in steps], [step.task for step in steps])
    return result if isinstance(result, Value) else NULL

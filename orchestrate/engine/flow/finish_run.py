"""End a run whose flow has nothing left to do."""

from orchestrate.engine.core.combine_results import combine_results
from orchestrate.engine.core.executions import release_dependents, start_first_chain
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import latest_step_id
from orchestrate.engine.repository.handovers import work_of_scopes
from orchestrate.engine.repository.needs import Obstacle, merged
from orchestrate.engine.steps.after_change import cancel_step
from orchestrate.engine.steps.planning import task_to_replan
from orchestrate.engine.steps.repository_steps import await_final_merge, provide, retire
from orchestrate.model import limits
from orchestrate.model.checkouts import Handover
from orchestrate.model.ledger import Ledger
from orchestrate.model.records import NULL, Need, Redo, Run, Value, Work
from orchestrate.model.states import RunState
from orchestrate.rules.attempts.escalation import AttemptFailure
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.attempts.retry import next_attempt_at
from orchestrate.rules.flow.scope_flow import last_results
from orchestrate.store.change import Change
from orchestrate.store.ids import step_id_for


def finish_run(run: RunContext, ledger: Ledger, round_: int) -> None:
    """Complete, fail, cancel or retry the run, or ask a person to accept its result.

    `round_` is the retry round that has ended. If a later one has begun, the run is left as it is.
    In a repository, it first waits for the merge of the work that no later step took up.
    """
    work = _work_to_merge(run, ledger)
    merge = merged(run, work.heads) if work.heads[1:] else None

    def finish(change: Change[Run]) -> None:
        record = change.record
        if record.state.moving and not record.hold and len(record.redos) == round_:
            _end(run, change, ledger, merge)

    record = run.change_run(finish)
    if isinstance(merge, Need) and record.repository and record.repository.awaits == merge.step:
        if provide(run, merge, run.store.step(work.steps[0])).over:
            retire(run, merge.step)
    elif record.state.final:
        _cancel_repository_steps(run, record)
        release_dependents(run)
    elif len(record.redos) > round_:
        start_first_chain(run.services, record)
    elif record.hold:
        _cancel_repository_steps(run, record)


def _cancel_repository_steps(run: RunContext, record: Run) -> None:
    """Cancel the merges and resolvers that a cancel or a retry has left with nobody waiting."""
    for unwanted in record.repository.steps if record.repository else ():
        if run.store.steps([unwanted])[0]:
            cancel_step(run, unwanted)
        else:
            retire(run, unwanted)  # the last merge is listed before it is created


def _work_to_merge(run: RunContext, ledger: Ledger) -> Handover:
    ended_badly = ledger.progress.first_failure or ledger.progress.cancelled
    if ended_badly or not run.initial_record.repository:
        return Handover()
    return work_of_scopes(run, [ledger])[0]


def _end(
    run: RunContext, change: Change[Run], ledger: Ledger, merge: Work | Obstacle | None
) -> None:
    if failure := ledger.progress.first_failure:
        error = failure_reason(run, ledger, *failure)
        _fail_or_retry(run, change, error, task_to_replan(run, ledger))
    elif ledger.progress.cancelled:
        change.to(RunState.CANCELLING).to(RunState.CANCELLED)
    elif isinstance(merge, Need):
        await_final_merge(change, merge)
    elif isinstance(merge, AttemptFailure):
        _fail_or_retry(run, change, merge.escalation.reason, None)
    elif approval := run.layout.workflow.approval:
        wait = new_wait("result", "Accept the run's result?", change.now, approval)
        if change.record.state is RunState.AWAITING_APPROVAL:
            change.to(RunState.RUNNING)
        change.to(RunState.AWAITING_APPROVAL, hold=wait, result=result_of(run, ledger))
    else:
        change.to(RunState.COMPLETED, result=result_of(run, ledger))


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

"""Add what an agent has spent to its step and its run."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.budgets import charge, pause_if_over_budget
from orchestrate.model.records import Step
from orchestrate.rules.costs.spending import added, read_spending
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.wire.protocol import Call, LeaseLost

_AGENT = "agent"


def usage(run: RunContext, caller: Step, call: Call) -> str:
    """Record the spending that an agent reports, and pause the run's steps if it is over budget."""
    _record_spending(run, caller, call)
    pause_if_over_budget(run)
    return ""


@retry_on_conflict
def _record_spending(run: RunContext, caller: Step, call: Call) -> None:
    """Add the spending to the step and the run in one transaction, once for each call."""
    spent = read_spending(call["arguments"], run.services.clock())
    cause = f"usage/{caller.id}/{caller.epoch}/{call['id']}"
    if run.store.was_counted(cause):
        return
    step, record, now = run.store.step(caller.id), run.store.run(), run.services.clock()
    if step.epoch != caller.epoch:
        raise LeaseLost
    step_change = Change(run.ref.id, step, now, _AGENT).set(spending=added(step.spending, spent))
    step_change.note("usage", {"attempt": step.attempts} | spent.shown)
    run_change = Change(run.ref.id, record, now, _AGENT)
    charge(run, run_change, step, spent)
    run.store.commit(
        step_change, [*run.store.writes_of(run_change), run.store.counted_write(cause)]
    )

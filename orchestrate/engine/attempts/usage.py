"""Add what an agent has spent to its step and its run."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.budgets import charge, stop_agents
from orchestrate.model.records import Step
from orchestrate.rules.costs.spending import added, read_spending
from orchestrate.store.change import Change
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.wire.protocol import Call, LeaseLost

_AGENT = "agent"


def usage(run: RunContext, caller: Step, call: Call) -> str:
    _count(run, caller, call)
    stop_agents(run)
    return ""


@retry_on_conflict
def _count(run: RunContext, caller: Step, call: Call) -> None:
    spent = read_spending(call["arguments"], run.services.clock())
    cause = f"usage/{caller.id}/{caller.epoch}/{call['id']}"
    if run.store.was_counted(cause):
        return
    step, whole, now = run.store.step(caller.id), run.store.run(), run.services.clock()
    if step.epoch != caller.epoch:
        raise LeaseLost
    of_step = Change(run.ref.id, step, now, _AGENT).set(spending=added(step.spending, spent))
    of_step.note("usage", {"attempt": step.attempts} | spent.shown)
    of_run = Change(run.ref.id, whole, now, _AGENT)
    charge(run, of_run, step, spent)
    run.store.commit(of_step, [*run.store.writes_of(of_run), run.store.counting(cause)])

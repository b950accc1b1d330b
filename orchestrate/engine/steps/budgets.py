"""Enforce budgets: the run's own, and those of the tasks that a step runs under."""

from collections.abc import Iterator

from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.steps.after_change import interrupt_step
from orchestrate.engine.steps.pause import pause_step
from orchestrate.errors import WrongState
from orchestrate.model.definitions import Budget, Task
from orchestrate.model.records import ROOT_SCOPE, Overrun, Run, Spending, Step
from orchestrate.model.states import RunState
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.rules.costs import budgets
from orchestrate.rules.costs.spending import added
from orchestrate.store.change import Change


def charge(run: RunContext, change: Change[Run], step: Step, spent: Spending) -> None:
    """Add `spent` to the run and to each budgeted task, and stop the run if a budget is used up.

    Both happen in one transaction, so that overspending is never stored without the stop.
    """
    record = change.record
    accounts: list[tuple[str | None, Budget | None, Spending]] = [
        (None, record.budgets.get("", run.layout.workflow.budget), record.spending)
    ]
    for scope, task in _budgeted_tasks(run, step):
        account = run.store.agent_records.account(scope, task.id)
        accounts.append((task.id, record.budgets.get(task.id, task.budget), account.spending))
        charged = account.model_copy(update={"spending": added(account.spending, spent)})
        change.also.append(run.store.agent_records.account_write(scope, task.id, charged))
    overruns = {overrun.task: overrun for overrun in record.overruns}
    for task_id, budget, before in accounts:
        after = added(before, spent)
        if budget and (reason := budgets.why_used_up(budget, after)):
            overruns[task_id] = Overrun(task=task_id, spent=after, budget=budget, reason=reason)
        if budget and budgets.warns(budget, before, after):
            change.note("budget_warning", {"task": task_id} | after.shown)
    change.set(spending=added(record.spending, spent), overruns=tuple(overruns.values()))
    if not (overruns and record.state.moving):
        return
    data = {"reason": budgets.describe(change.record.overruns)}
    if record.state is not RunState.BUDGET_EXCEEDED:
        change.to(RunState.BUDGET_EXCEEDED, data, exceeded_at=change.now)
    elif len(overruns) > len(record.overruns):  # one more budget to raise makes it a new wait
        change.note("budget_exceeded", data | {"wait": wait_id(record.id, change.record)})


def pause_if_over_budget(run: RunContext) -> None:
    """Pause the run's running steps if it is over budget.

    The interrupted attempt is not counted, and its checkpoint is kept.
    """

    def stop(change: Change[Step]) -> None:
        if change.record.in_flight and run.store.run().state is RunState.BUDGET_EXCEEDED:
            pause_step(change)

    if run.store.run().state is not RunState.BUDGET_EXCEEDED:
        return
    for step in active_steps_of(run).steps:
        if step.traits.has_attempts and step.in_flight:
            interrupt_step(run, step.id, stop)


def raise_budgets(run: RunContext, change: Change[Run], to: Budget | None) -> None:
    """Set each used-up budget, or the run's own if none is used up, to the new total `to`.

    Raises `WrongState` if a budget would still be used up.
    """
    record = change.record
    new = {
        overrun.task or "": budgets.raised(overrun.budget, to or Budget())
        for overrun in record.overruns
    }
    for overrun in record.overruns:
        if reason := budgets.why_used_up(new[overrun.task or ""], overrun.spent):
            whose = f"'{overrun.task}'" if overrun.task else "The run"
            raise WrongState(
                f"{whose} cannot go on: {reason}. Give a higher total with --budget-usd or "
                "--budget-tokens."
            )
    if to and not new:
        own = record.budgets.get("", run.layout.workflow.budget) or Budget()
        new = {"": budgets.raised(own, to)}
    if to:
        change.set(budgets=record.budgets | new, overruns=())
        change.note("budget_raised", to.model_dump(mode="json", exclude_none=True))


def _budgeted_tasks(run: RunContext, step: Step) -> Iterator[tuple[str, Task]]:
    """Yield the scope and task of each budget that the step spends from.

    A sub-agent, a verifier or a planner spends from the budgets of its anchor task.
    """
    if step.sub and step.sub.task.budget:  # the task that resolves conflicts has its own
        yield ROOT_SCOPE, step.sub.task
    for level in StepContext(run, step).levels:
        item = level.graph.nodes[level.position].item
        if isinstance(item, Task) and item.budget:
            yield level.ledger.scope, item

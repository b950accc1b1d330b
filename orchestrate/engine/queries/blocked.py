"""Whether a run stands still, so that whoever follows or executes it may stop."""

from collections.abc import Iterable
from datetime import datetime

from orchestrate.engine.core.active_steps import active_steps_of, has_begun
from orchestrate.engine.core.machine_messages import Cause
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import ROOT_SCOPE, Run, Step
from orchestrate.model.states import RunState, StepState


def waits_for_a_person(run: RunContext) -> bool:
    """Whether nothing more will happen until somebody acts."""
    record = run.store.run()
    if record.state is RunState.BUDGET_EXCEEDED:
        return not _keep_a_container(active_steps_of(run).steps)
    if record.state not in (RunState.RUNNING, RunState.PAUSED):
        return record.state is RunState.AWAITING_APPROVAL and not _run_out(run, [record])
    if not has_begun(run):
        return record.state is RunState.PAUSED
    if has_unheard_retry(run, record):
        return False
    active = active_steps_of(run)
    held = {StepState.AWAITING_HUMAN}
    if record.state is RunState.PAUSED:
        held.add(StepState.PAUSED)
    around = (step for step in active.steps if step.traits.has_children)
    idle = {step.id for step in around if step.state is StepState.RUNNING and not step.joined}
    idle |= {step.id for step in active.steps if step.children and step.lent}
    states = {step.state for step in active.steps if step.id not in idle}
    return bool(states) and states <= held and not (active.owed or _run_out(run, active.steps))


def has_unheard_retry(run: RunContext, record: Run) -> bool:
    """Whether the run was retried, and the flow has yet to hear of it."""
    retried = Cause(kind="retried", scope=ROOT_SCOPE, round=len(record.redos))
    return bool(record.redos) and not run.store.receipt(retried.name)


def is_idle(run: RunContext) -> bool:
    """Whether it waits for a person, with no container kept for the answer and no time limit."""
    if not waits_for_a_person(run):
        return False
    steps = active_steps_of(run).steps
    return not (_keep_a_container(steps) or _time_limits([run.store.run(), *steps]))


def _keep_a_container(steps: Iterable[Step]) -> bool:
    return any(step.traits.has_attempts and step.in_flight for step in steps)


def _time_limits(waiting: Iterable[Run | Step]) -> list[datetime]:
    return [at.hold.expires_at for at in waiting if at.hold and at.hold.expires_at]


def _run_out(run: RunContext, waiting: Iterable[Run | Step]) -> bool:
    """Then the sweep is about to decide."""
    return any(limit < run.services.clock() for limit in _time_limits(waiting))

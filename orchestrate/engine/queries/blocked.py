"""Decide whether a run is blocked on a person, so that following or executing it may stop."""

from collections.abc import Iterable
from datetime import datetime

from orchestrate.engine.core.active_steps import active_steps_of, has_begun
from orchestrate.engine.core.machine_messages import Cause
from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import ROOT_SCOPE, Run, Step
from orchestrate.model.states import RunState, StepState


def waits_for_a_person(run: RunContext) -> bool:
    """Return whether nothing more will happen until somebody acts."""
    record = run.store.run()
    if record.state is RunState.BUDGET_EXCEEDED:
        return not _keep_a_container(active_steps_of(run).steps)
    if record.state not in (RunState.RUNNING, RunState.PAUSED):
        return record.state is RunState.AWAITING_APPROVAL and not _any_expired(run, [record])
    if not has_begun(run):
        return record.state is RunState.PAUSED
    if has_pending_retry(run, record):
        return False
    active = active_steps_of(run)
    held = {StepState.AWAITING_HUMAN}
    if record.state is RunState.PAUSED:
        held.add(StepState.PAUSED)
    around = (step for step in active.steps if step.traits.has_children)
    idle = {step.id for step in around if step.state is StepState.RUNNING and not step.joined}
    idle |= {step.id for step in active.steps if (step.children and step.lent) or step.awaits}
    states = {step.state for step in active.steps if step.id not in idle}
    return bool(states) and states <= held and not (active.owed or _any_expired(run, active.steps))


def has_pending_retry(run: RunContext, record: Run) -> bool:
    """Return whether the run was retried, and its flow has not processed that yet."""
    retried = Cause(kind="retried", scope=ROOT_SCOPE, round=len(record.redos))
    return bool(record.redos) and not run.store.receipt(retried.name)


def is_idle(run: RunContext) -> bool:
    """Return whether the run waits for a person, with no live container and no time limit."""
    if not waits_for_a_person(run):
        return False
    steps = active_steps_of(run).steps
    return not (_keep_a_container(steps) or _time_limits([run.store.run(), *steps]))


def _keep_a_container(steps: Iterable[Step]) -> bool:
    return any(step.traits.has_attempts and step.in_flight for step in steps)


def _time_limits(waiting: Iterable[Run | Step]) -> list[datetime]:
    return [at.hold.expires_at for at in waiting if at.hold and at.hold.expires_at]


def _any_expired(run: RunContext, waiting: Iterable[Run | Step]) -> bool:
    """Return whether a wait is past its time limit, so that the sweep is about to decide it."""
    return any(limit < run.services.clock() for limit in _time_limits(waiting))

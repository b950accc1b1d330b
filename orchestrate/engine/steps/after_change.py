"""Follow up a change of a step: free slots, update sub-agents and parent, wake its execution.

Also interrupts and cancels a step. All of it is safe to repeat, and the sweep makes up for a call
that died halfway.
"""

from collections.abc import Callable

from orchestrate.engine.capacity.slots import release
from orchestrate.engine.core.active_steps import active_steps_of
from orchestrate.engine.core.executions import start_lone_task
from orchestrate.engine.core.run_context import COORDINATOR, Outcome, RunContext
from orchestrate.engine.core.task_tokens import wake_waiters
from orchestrate.engine.steps.joining import join
from orchestrate.engine.steps.outcomes import review
from orchestrate.engine.steps.planning import receive_plan, sync_plan_state
from orchestrate.engine.steps.repository_steps import provide, retire
from orchestrate.engine.steps.step_work import add_work_of_sub_agent, set_work
from orchestrate.engine.steps.stopping import mark_stopping, stop_container
from orchestrate.engine.steps.verdicts import apply_verdict
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.store.change import Change

# A step that completes waits for its sub-agents. In these states their work is no longer wanted.
_ABANDONING = (
    StepState.FAILED,
    StepState.CANCELLED,
    StepState.AWAITING_RETRY,
    StepState.AWAITING_HUMAN,
    StepState.QUEUED,
    StepState.PAUSED,
)


def after_change(run: RunContext, step: Step) -> None:
    """Do everything that the step's stored state calls for. Call it after the commit."""
    if not step.needs_slots:
        release(run, step)
    if _abandons_its_children(step):
        for child in step.children:
            cancel_step(run, child)
    elif step.assistant and step.assistant in step.children:
        start_lone_task(run, step.assistant, run.store.run().generation)
    if step.kind == "plan":
        sync_plan_state(run, step)
    if step.awaits and provide(run, step.awaits, step).over:
        _stop_waiting(run, step.id, step.awaits.step)
    if step.sub and step.over:
        if step.sub.parent:
            _leave_parent(run, step.sub.parent, step)
        else:
            _release_waiting_steps(run, step)
    wake_waiters(run, step)


def interrupt_step(
    run: RunContext,
    step_id: str,
    decide: Callable[[Change[Step]], Outcome],
    actor: str = COORDINATOR,
) -> tuple[Step, Outcome]:
    """Change a step without asking its runner. If that ends the attempt, stop its container.

    Return the step and what `decide` returned.
    """

    def interrupt(change: Change[Step]) -> Outcome:
        outcome = decide(change)
        mark_stopping(run, change)
        return outcome

    step, outcome = run.decide_step(step_id, interrupt, actor)
    if not step.in_flight:
        step = stop_container(run, step)
    after_change(run, step)
    return step, outcome


def cancel_step(run: RunContext, step_id: str, actor: str = COORDINATOR) -> None:
    """Cancel a step and its sub-agents, and stop its container."""

    def cancel(change: Change[Step]) -> None:
        if not change.record.state.final:
            mark_stopping(run, change.to(StepState.CANCELLED))

    step = run.change_step(step_id, cancel, actor)
    if step.state is not StepState.CANCELLED:
        for child in step.children:
            cancel_step(run, child, actor)
    else:
        step = stop_container(run, step)
    after_change(run, step)


def _abandons_its_children(step: Step) -> bool:
    if step.continues and step.state in (StepState.QUEUED, StepState.PAUSED):
        return False  # the same attempt continues after the wait
    return step.state in _ABANDONING and not (step.hold and step.hold.kind != "attempts")


def _leave_parent(run: RunContext, parent_id: str, child: Step) -> None:
    """Remove an ended child from its parent, and apply its verdict or plan if it gave one."""

    def leave(change: Change[Step]) -> None:
        parent = change.record
        if child.id not in parent.children:
            return
        change.set(children=tuple(at for at in parent.children if at != child.id))
        add_work_of_sub_agent(run, change, child)
        merges = parent.work and parent.state is StepState.VERIFYING and not change.record.children
        if not (merges or child.id == parent.assistant) or not run.store.run().state.moving:
            return
        if child.id != parent.assistant:
            review(run, change, parent.result)
        elif parent.state is StepState.VERIFYING:
            apply_verdict(run, change, child)
        elif parent.kind == "plan" and parent.state is StepState.RUNNING:
            receive_plan(run, change, child)

    parent = run.change_step(parent_id, leave)
    if parent.over or child.id == parent.assistant or (parent.work and not parent.in_flight):
        after_change(run, parent)


def _release_waiting_steps(run: RunContext, ended: Step) -> None:
    """Let the steps that wait for a repository step go on. It stays listed until all have."""
    for step in active_steps_of(run).steps:
        if step.awaits and step.awaits.step == ended.id:
            _stop_waiting(run, step.id, ended.id)
    retire(run, ended.id)


def _stop_waiting(run: RunContext, step_id: str, awaited: str) -> None:
    """Have a step look again at what it was waiting for, which has ended."""

    def look_again(change: Change[Step]) -> None:
        step = change.record
        if not (step.awaits and step.awaits.step == awaited):
            return
        set_work(change, awaits=None)
        if step.traits.has_children:
            join(run, change)
        elif step.state is StepState.VERIFYING:
            review(run, change, step.result)
        else:
            change.set(retry_at=change.now)  # its execution dispatches it again

    after_change(run, run.change_step(step_id, look_again))

"""Reopen an ended step for a retry. It keeps its id, its events and its count of attempts."""

from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.step_work import reopened_work
from orchestrate.model.ledger import Action
from orchestrate.model.records import NULL, Step, StepWork
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.deadlines import expiry
from orchestrate.store.change import Change


def reopen(change: Change[Step], work: StepWork | None, **fields: Any) -> None:
    """Reopen the step and clear its outcome. Earlier attempts do not count against its limit.

    `work` has what it is handed in git now.
    """
    step = change.record
    if step.state is StepState.COMPLETED:
        change.set(checkpoint=None)
    change.reopened(
        result=NULL,
        artifacts=None,
        warnings=(),
        relayed=None,
        verdict=None,
        spent=step.attempts,
        continuations=0,
        listed=False,
        waiters=(),
        children=(),
        ticket=None,
        lent=False,
        approved=False,
        assistant=None,
        replan=False,
        started_at=None,
        work=reopened_work(step, work),
        **fields,
    )


def renew_deadline(run: RunContext, change: Change[Step]) -> None:
    """Count the task's `deadline` from now, for a step to which a person gives another attempt."""
    if change.record.expires_at:
        change.set(expires_at=expiry(run.task(change.record).deadline, change.now))


def reopen_for_round(run: RunContext, fresh: Step, action: Action) -> Step:
    """Bring a step from an earlier retry round into the current one, and return it.

    `fresh` is the step as it would be created if it did not exist yet.
    """
    redo = run.store.run().redos[fresh.round - 1]

    def update(change: Change[Step]) -> None:
        step = change.record
        if step.round >= fresh.round:
            return
        if (
            redo.replan
            and step.plan
            and step.state is StepState.COMPLETED
            and action is Action.START
            and step.kind == fresh.kind
            and step.traits.is_task
        ):
            # A new version of a plan keeps the work that is finished.
            change.set(round=fresh.round, plan=fresh.plan, replayed_from=fresh.round + 1)
            return
        if not step.state.final:  # a group that a new turn had left behind
            change.to(StepState.CANCELLED)
        unsuccessful = step.state in (StepState.FAILED, StepState.CANCELLED)
        gets_advice = redo.everything or step.task == redo.task or unsuccessful
        keeps_items = action is Action.RESUME and step.items
        reopen(
            change,
            fresh.work,
            round=fresh.round,
            joined=False,
            kind=fresh.kind,
            plan=fresh.plan,
            groups=fresh.groups,
            replayed_from=fresh.round if redo.replan else min(step.replayed_from, fresh.round),
            items=step.items if keeps_items and not (redo.replan and step.kind == "plan") else None,
            edition=step.edition if keeps_items else fresh.round,
            advice=(redo.prompt if gets_advice else None) or step.advice,
            expires_at=fresh.expires_at,
            retry_at=redo.not_before if step.traits.has_attempts else None,
        )
        if action is Action.SKIP:
            change.to(StepState.SKIPPED, failure=None, escalation=None)

    return run.change_step(fresh.id, update)

"""Steer runs, and read what waits for a person."""

from typing import Annotated, Any

from aws_lambda_powertools.event_handler.openapi.params import Query
from pydantic import Field

from orchestrate.api.callers import User
from orchestrate.api.paging import DEFAULT_LIMIT, Limit, cursor_like, page_of
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.control import inbox, run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.queries import blocked
from orchestrate.engine.runs.sandboxes import require_confined
from orchestrate.model.access import Role
from orchestrate.model.records import Record
from orchestrate.model.replies import Page
from orchestrate.model.views import InboxEntry, RunSummary
from orchestrate.rules.costs.budgets import budget_of

routes = Routes("steering")

InboxCursor = Annotated[str | None, cursor_like(r"[01]\.[a-z0-9]{1,64}\.[A-Za-z0-9_-]{0,64}")]


WaitId = Annotated[
    str | None,
    Field(description="The `waits_for.id` to decide. One that is no longer current gives 409."),
]


class Aim(Body):
    step: str | None = Field(default=None, description="A task's id, or one step's.")


class Verdict(Aim):
    reason: str | None = None


class Rejection(Verdict):
    retry: bool = Field(default=False, description="Send it back for another attempt.")
    wait: WaitId = None


class Consent(Aim):
    plan: dict[str, Any] | None = Field(default=None, description="A plan, as edited.")
    wait: WaitId = None


class Answer(Aim):
    text: str = Field(description="Up to 1 MiB.")
    wait: WaitId = None


class More(Body):
    """New totals, for each budget that is used up."""

    budget_usd: str | None = Field(default=None, examples=["5", "0.25"])
    budget_tokens: int | None = Field(default=None, ge=1)
    wait: WaitId = None


class Advice(Aim):
    prompt: str | None = Field(default=None, description="Added to what is redone. Up to 1 MiB.")
    wait: WaitId = None


class Waiting(Record):
    waits_for_a_person: bool


@routes.add("POST", "/runs/<run_id>/cancel", Role.OPERATOR, refusals=[409])
def cancel_run(user: User, run_id: str, body: Verdict | None = None) -> RunSummary:
    """Cancel a run or one step, and stop its containers.

    Cancelling a run is safe to repeat. One that has completed or failed gives 409.
    """
    body = body or Verdict()
    return run_commands.cancel(user.run(run_id), user.key.actor, step=body.step, reason=body.reason)


@routes.add("POST", "/runs/<run_id>/pause", Role.OPERATOR, refusals=[409])
def pause_run(user: User, run_id: str) -> RunSummary:
    """Let the attempts under way finish, and launch no more."""
    return run_commands.pause(user.run(run_id), user.key.actor)


@routes.add("POST", "/runs/<run_id>/resume", Role.OPERATOR, refusals=[409])
def resume_run(user: User, run_id: str, body: More | None = None) -> RunSummary:
    """Carry on a run that is paused or out of budget. Any other is left as it is."""
    body = body or More()
    budget = budget_of(body.budget_usd, body.budget_tokens)
    return run_commands.resume(user.run(run_id), user.key.actor, budget=budget, wait=body.wait)


@routes.add("POST", "/runs/<run_id>/retry", Role.OPERATOR, refusals=[409])
def retry_run(user: User, run_id: str, body: Advice | None = None) -> RunSummary:
    """Redo what failed or waits, or the named task, and all that follows."""
    body = body or Advice()
    if body.prompt:
        require_confined(user.run(run_id), "prompt")
    return run_commands.retry(
        user.run(run_id), user.key.actor, step=body.step, prompt=body.prompt, wait=body.wait
    )


@routes.add("POST", "/runs/<run_id>/reject", Role.OPERATOR, refusals=[409])
def reject_step(user: User, run_id: str, body: Rejection | None = None) -> RunSummary:
    """Turn down what waits for a person, or send it back."""
    body = body or Rejection()
    return run_commands.reject(
        user.run(run_id),
        user.key.actor,
        step=body.step,
        reason=body.reason,
        retry=body.retry,
        wait=body.wait,
    )


@routes.add("POST", "/runs/<run_id>/approve", Role.OPERATOR, refusals=[409])
def approve_step(user: User, run_id: str, body: Consent | None = None) -> RunSummary:
    """Approve a step, a result, a plan or an action."""
    body = body or Consent()
    if body.plan is not None:
        require_confined(user.run(run_id), "edited plan")
    decision = Decision("approve", plan=body.plan)
    return respond(user.run(run_id), decision, user.key.actor, body.step, body.wait)


@routes.add("POST", "/runs/<run_id>/answer", Role.OPERATOR, refusals=[409])
def answer_step(user: User, run_id: str, body: Answer) -> RunSummary:
    """Answer an agent's question."""
    return run_commands.answer(
        user.run(run_id), user.key.actor, body.text, step=body.step, wait=body.wait
    )


@routes.add("POST", "/runs/<run_id>/dismiss", Role.OPERATOR, refusals=[409])
def dismiss_steps(user: User, run_id: str, body: Aim | None = None) -> RunSummary:
    """Take a run's failed steps out of the inbox."""
    return inbox.dismiss(user.run(run_id), user.key.actor, step=body.step if body else None)


@routes.add("GET", "/runs/<run_id>/waiting", Role.VIEWER)
def get_waiting(user: User, run_id: str) -> Waiting:
    """Say whether nothing more will happen in a run until somebody acts."""
    return Waiting(waits_for_a_person=blocked.waits_for_a_person(user.run(run_id)))


@routes.add("GET", "/inbox", Role.VIEWER)
def list_inbox(
    user: User,
    run: Annotated[str | None, Query(description="Only this run's entries.")] = None,
    cursor: InboxCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[InboxEntry]:
    """List the steps that wait for a person, and then those that ran out of attempts."""
    return page_of(inbox.entries(user.services, user.key.workspace, cursor, run), limit)

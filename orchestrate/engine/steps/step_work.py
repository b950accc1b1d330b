"""Keeps a step's record of its work in git: where it begins, and what each attempt left."""

import re
from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext
from orchestrate.engine.repository import needs
from orchestrate.engine.repository.handovers import handed_on_by
from orchestrate.engine.repository.needs import Obstacle
from orchestrate.engine.repository.work import (
    changed_files,
    independent,
    kept_apart,
    read_handover,
    store_handover,
    work_at,
)
from orchestrate.model.checkouts import Handover
from orchestrate.model.records import Need, Step, StepWork, Work
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.escalation import AttemptFailure, permanent_failure
from orchestrate.rules.text.expressions import Expression, ExpressionError, describe
from orchestrate.store.change import Change

_MOST_KEPT_ATTEMPTS = 1000  # this keeps a step's row within the table's limit


def set_work(change: Change[Step], **fields: Any) -> None:
    assert change.record.work
    change.set(work=change.record.work.model_copy(update=fields))


def find_start(run: RunContext, change: Change[Step]) -> Obstacle | None:
    """Record where the step's first attempt begins, or return what is in the way of that."""
    step, work = change.record, change.record.work
    if not work or work.start or step.role in ("clone", "merge"):
        return None
    if not isinstance(base := needs.base_of(run), Work):
        return base
    repository, task = run.layout.workflow.repository, run.task(step)
    uses_setup = repository and repository.setup and not (task.publish or step.role == "setup")
    if uses_setup and not isinstance(setup := needs.finished(run, needs.SETUP), Step):
        return setup
    given = read_handover(run, work.given)
    if step.role == "resolver":
        start: Work | Obstacle = given.heads[0]
    elif task.checkout is not None:
        start = _chosen(run, step, task.checkout, given, base)
        if isinstance(start, Work):
            start = needs.merged(run, [start, *_beside_the_choice(run, given, start)])
    else:
        start = needs.merged(run, given.heads)
    if not isinstance(start, Work):
        return start
    set_work(change, start=start)
    return None


def _chosen(
    run: RunContext, step: Step, source: str, given: Handover, base: Work
) -> Work | Obstacle:
    """Return the work that a task's `checkout` names, by its commit or its branch."""
    try:
        value = StepContext(run, step).evaluate(Expression(source))
    except ExpressionError as error:
        return permanent_failure(str(error))
    name, branches = str(value).strip(), kept_apart(run, given)
    if name in branches:
        return branches[name]
    if re.fullmatch("[0-9a-f]{7,40}", name):
        of_steps = (at.work.latest for at in run.store.all_steps() if at.work and at.work.latest)
        for works in ([*branches.values(), *given.heads, base], of_steps):
            if found := next((work for work in works if work.commit.startswith(name)), None):
                return found
    known = ", ".join(f"{at} ({work.commit[:12]})" for at, work in list(branches.items())[:20])
    return permanent_failure(
        f"checkout `{source}` gives {describe(value)}, which is no step's commit.",
        f"Have it give one of these: {known}." if known else "Use one such as steps.TASK.commit.",
    )


def _beside_the_choice(run: RunContext, given: Handover, chosen: Work) -> list[Work]:
    """Return the work of the steps that ran beside a group whose results were kept apart.

    It is none of the alternatives, so choosing one of those does not drop it.
    """
    ways = list(kept_apart(run, given).values())
    if chosen not in ways:
        return []
    handed = (handed_on_by(run, at) for at in run.store.steps(given.steps) if at)
    heads = (head for at in handed if not at.apart for head in at.heads)
    return [head for head in independent(run, [*ways, *heads]) if head not in ways]


def begin_work(run: RunContext, change: Change[Step]) -> None:
    """Put the work back to where the attempt that is starting begins."""
    if (work := change.record.work) and work.start:
        if work.latest != (start := work.resume or work.start):
            move_work(run, change, start)
        # Sub-agents work on between a continuation's commands. Those of a failed one are dropped.
        kept = work.sub_agents if change.record.continues else work.resume_sub_agents
        set_work(change, sub_agents=kept, resume_sub_agents=kept)


def record_work(run: RunContext, change: Change[Step], record: str) -> None:
    """Store the work that a runner has reported. Raises `Refused` if that is no work record."""
    step, work = change.record, change.record.work
    if not work:
        return
    attempt = step.stopping.attempt if step.stopping else step.attempts
    kept = (work.attempts | {attempt: record}).items()
    set_work(change, attempts=dict(list(kept)[-_MOST_KEPT_ATTEMPTS:]))
    move_work(run, change, work_at(run, record))
    # The setup's snapshot is for other steps. Its own attempts begin clean.
    if (run.task(step).snapshot and step.role != "setup") or step.state is StepState.PAUSED:
        go_on_from_work(change)


def move_work(run: RunContext, change: Change[Step], latest: Work) -> None:
    start = change.record.work and change.record.work.start
    set_work(change, latest=latest, changed_files=start and changed_files(run, latest, start))


def go_on_from_work(change: Change[Step]) -> None:
    """Have the next attempt begin where this one has got to."""
    if work := change.record.work:
        set_work(change, resume=work.latest, resume_sub_agents=work.sub_agents)


def settle_work(run: RunContext, change: Change[Step]) -> None:
    """Drop the changes of a completing step that does not hand them on."""
    step, work = change.record, change.record.work
    if work and work.start and step.traits.has_attempts and not hands_on_changes(run, step):
        set_work(change, latest=work.start, changed_files=None)


def hands_on_changes(run: RunContext, step: Step) -> bool:
    discards = step.role in ("verifier", "planner", "setup")
    return not discards and run.task(step).commit is not False


def add_work_of_sub_agent(run: RunContext, change: Change[Step], child: Step) -> None:
    """Note the work of a sub-agent that has ended, to be merged when its parent's command has."""
    work, theirs = change.record.work, child.work
    completed = child.role == "helper" and child.state is StepState.COMPLETED
    if work and theirs and completed and theirs.latest and theirs.latest != theirs.start:
        heads = (*read_handover(run, work.sub_agents).heads, theirs.latest)
        set_work(change, sub_agents=store_handover(run, Handover(heads=heads)))


def merge_sub_agents(run: RunContext, change: Change[Step]) -> Need | AttemptFailure | None:
    """Make the step's work the merge of its own and its sub-agents', or return the obstacle."""
    step, work = change.record, change.record.work
    if not (work and work.latest and work.sub_agents) or step.role in ("verifier", "planner"):
        return None
    heads = independent(run, [work.latest, *read_handover(run, work.sub_agents).heads])
    if not isinstance(merge := needs.merged(run, heads), Work):
        return merge
    move_work(run, change, merge)
    set_work(change, sub_agents=None, attempts=work.attempts | {step.attempts: merge.record})
    return None


def work_for_child(run: RunContext, parent: Step, record: str | None) -> StepWork | None:
    """Return the work of a new sub-agent, verifier or planner, which begins at its parent's.

    `record` is what a parent that is still running has done so far.
    """
    if not (work := parent.work):
        return None
    given = read_handover(run, work.given)
    latest = work_at(run, record) if record else work.latest
    heads = (latest,) if latest and parent.traits.has_attempts else given.heads
    return StepWork(given=store_handover(run, Handover(heads=heads, apart=given.apart)))


def reopened_work(step: Step, fresh: StepWork | None) -> StepWork | None:
    """Return the work of a step that is retried. `fresh` is what it is handed now.

    One that had completed begins again. Another goes on as its next attempt would have, unless the
    steps before it have been redone.
    """
    if not (step.work and fresh):
        return fresh
    goes_on = step.state is not StepState.COMPLETED and fresh.given == step.work.given
    if goes_on and step.traits.has_attempts:
        return step.work.model_copy(update={"awaits": None, "generation": fresh.generation})
    return fresh.model_copy(update={"attempts": step.work.attempts})

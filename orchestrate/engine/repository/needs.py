"""Finds what the repository's own steps have produced, or which of them is still needed.

A *repository step* is the clone, the setup, a merge, or the task that resolves a merge's conflict.
Its id derives from what it is to do, so all the steps that need it share one.
"""

from collections.abc import Sequence

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.repository.work import independent, store_handover
from orchestrate.model.checkouts import Handover
from orchestrate.model.records import Need, RepositoryRole, Run, Step, Work
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.escalation import AttemptFailure, permanent_failure
from orchestrate.store.ids import step_id_for

Obstacle = Need | AttemptFailure
"""Why there is no result: a step has yet to produce it, or has failed to."""

CLONE = Need(step=step_id_for("repository", "clone", 0), role="clone")
SETUP = Need(step=step_id_for("repository", "setup", 0), role="setup")


def base_of(run: RunContext) -> Work | Obstacle:
    """Return the commit at which the run began."""
    if run.base is None:
        clone = finished(run, CLONE)
        if not isinstance(clone, Step):
            return clone
        run.base = _work_of(clone)
    return run.base


def merged(run: RunContext, works: Sequence[Work]) -> Work | Obstacle:
    """Return the merge of these works. Each conflict takes a resolver, and then a further merge."""
    while len(heads := independent(run, works)) > 1:
        merge = finished(run, _need(run, "merge", heads))
        if not isinstance(merge, Step):
            return merge
        if not (conflict := run.data(merge.result)["conflict"]):
            return _work_of(merge)
        theirs, *rest = heads[conflict["position"] :]
        need = _need(run, "resolver", (_work_of(merge), theirs))
        resolver = finished(run, need.model_copy(update={"about": conflict["text"][:4000]}))
        if not isinstance(resolver, Step):
            return resolver
        works = [_work_of(resolver), *rest]
    return heads[0] if heads else base_of(run)


def finished(run: RunContext, need: Need) -> Step | Obstacle:
    """Return the needed step if it has completed."""
    [step] = run.store.steps([need.step])
    if step and step.over and step.state is StepState.COMPLETED:
        return step
    if not (step and step.over) or is_due_again(step, run.store.run()):
        return need
    reason, prompt = "It was cancelled.", ""
    if step.state is StepState.FAILED and step.escalation:
        reason, prompt = step.escalation.reason, step.escalation.prompt
    if need.role == "resolver":
        reason = f"{need.about} '{step.task}' did not resolve that. {reason}"
    elif need.role == "setup" or step.state is StepState.CANCELLED:
        reason = f"The repository's {need.role} did not complete. {reason}"
    return permanent_failure(reason, prompt)


def is_due_again(step: Step, record: Run) -> bool:
    """Return whether a repository step ended badly before the run was retried."""
    if not (step.over and step.work and record.repository) or step.state is StepState.COMPLETED:
        return False
    # The retry of a cancelled run may begin no round, and only raise the generation.
    resumed = step.work.generation < record.repository.retried_in
    return resumed or step.round < len(record.redos)


def _need(run: RunContext, role: RepositoryRole, heads: Sequence[Work]) -> Need:
    id_ = step_id_for(" ".join(head.record for head in heads), role, 0)
    return Need(step=id_, role=role, heads=store_handover(run, Handover(heads=tuple(heads))))


def _work_of(step: Step) -> Work:
    assert step.work and step.work.latest, "a repository step reports its work before it completes"
    return step.work.latest

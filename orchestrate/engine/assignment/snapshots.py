"""Chooses the snapshot that an attempt starts from: the step's own, or an earlier task's."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext, latest_step_id
from orchestrate.engine.repository.needs import SETUP
from orchestrate.errors import Refused
from orchestrate.model.records import Snapshot, Step
from orchestrate.model.states import StepState


def starting_snapshot(run: RunContext, step: Step, context: StepContext) -> str | None:
    """Return the blob of the snapshot to restore, if any.

    The step's own snapshot is ignored once the task that it restores has been run again. A
    verifier gets that of the step that it checks. With no other, a checkout gets the setup's.
    """
    restored, source = _source_snapshot(run, step), run.task(step).restore
    if step.snapshot and step.snapshot.restored == restored and step.role != "setup":
        return step.snapshot.blob
    if source and not restored:
        raise Refused(
            f"'{step.task}' restores the folder of '{source}', which left none: it did not run, "
            "or its log says why no snapshot was saved. Mend that, and retry it."
        )
    if (checked := context.checked_step()) and (checked.snapshot or run.task(checked).restore):
        return checked.snapshot.blob if checked.snapshot else _source_snapshot(run, checked)
    return restored or _setup_snapshot(run, step)


def _setup_snapshot(run: RunContext, step: Step) -> str | None:
    repository = run.layout.workflow.repository
    if not (repository and repository.setup) or step.role == "setup":
        return None
    [setup] = run.store.steps([SETUP.step])
    return setup.snapshot.blob if setup and setup.snapshot else None


def snapshot_from(run: RunContext, step: Step, blob: str) -> Snapshot | None:
    """Return the snapshot record to store on the step.

    Without a `blob` this is None, which clears the earlier snapshot so that it cannot be mistaken
    for the latest.
    """
    return Snapshot(blob=blob, restored=_source_snapshot(run, step)) if blob else None


def _source_snapshot(run: RunContext, step: Step) -> str | None:
    """Return the snapshot blob of the task that this step's `restore` names, if it left one."""
    if (source := run.task(step).restore) is None:
        return None
    for level in StepContext(run, step).levels:
        if (position := level.graph.position.get(source)) is not None:
            [source_step] = run.store.steps([latest_step_id(level.ledger, level.graph, position)])
            if source_step and source_step.snapshot and source_step.state is not StepState.SKIPPED:
                return source_step.snapshot.blob
    return None

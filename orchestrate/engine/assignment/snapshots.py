"""The folder that an attempt begins in: the step's own last one, or that of an earlier task."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.step_context import StepContext, latest_step_id
from orchestrate.errors import Refused
from orchestrate.model.records import Snapshot, Step
from orchestrate.model.states import StepState


def starting_snapshot(run: RunContext, step: Step) -> str | None:
    """Its blob. A step's own is void once the task that it restores has been redone."""
    restored, source = _restored(run, step), run.task(step).restore
    if step.snapshot and step.snapshot.restored == restored:
        return step.snapshot.blob
    if source and not restored:
        raise Refused(
            f"'{step.task}' restores the folder of '{source}', which left none: it did not run, "
            "or its log says why no snapshot was saved. Mend that, and retry it."
        )
    return restored


def snapshot_from(run: RunContext, step: Step, blob: str) -> Snapshot | None:
    """Without a `blob` the earlier one goes too, or it would pass for the latest."""
    return Snapshot(blob=blob, restored=_restored(run, step)) if blob else None


def _restored(run: RunContext, step: Step) -> str | None:
    if (source := run.task(step).restore) is None:
        return None
    for level in StepContext(run, step).levels:
        if (position := level.graph.position.get(source)) is not None:
            [found] = run.store.steps([latest_step_id(level.ledger, level.graph, position)])
            if found and found.snapshot and found.state is not StepState.SKIPPED:
                return found.snapshot.blob
    return None

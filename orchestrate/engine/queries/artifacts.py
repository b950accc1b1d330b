"""A run's artifacts, as users list and fetch them."""

from collections.abc import Iterator
from functools import lru_cache
from urllib.parse import unquote

from pydantic import TypeAdapter, ValidationError

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.queries.runs import steps_in_order, task_step
from orchestrate.errors import NotFound, Refused
from orchestrate.model import limits
from orchestrate.model.artifacts import Artifact, ArtifactView
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from orchestrate.wire.manifest import MAX_FILES

_MANIFEST_BYTES = 32 * limits.MIB
_CURSORS_PER_STEP = MAX_FILES * 10**6  # each attempt has `MAX_FILES` of them


@lru_cache(maxsize=4)  # a download asks once for each file
def read_manifest(run: RunContext, blob: str) -> list[Artifact]:
    with run.values.open_blob(blob) as stream:
        try:
            return _manifest().validate_json(stream.read(_MANIFEST_BYTES))[:MAX_FILES]
        except ValidationError:
            raise Refused("That is no manifest of artifacts. Upgrade the runner.") from None


def list_artifacts(
    run: RunContext, only: str | None, after: int = 0, *, all_attempts: bool = False
) -> Iterator[tuple[int, ArtifactView | None]]:
    """Yield each artifact with its cursor, and None for a step that has no artifacts.

    `only` keeps those of one task or step.
    """
    run.store.run()
    for position, step in steps_in_order(run, max(after // _CURSORS_PER_STEP - 1, 0)):
        wanted = _manifests(step, all_attempts) if only in (None, step.task, step.id) else []
        about = step.model_dump(include={"task", "turn", "index"}) | {"step": step.id}
        if not wanted and position * _CURSORS_PER_STEP > after:
            yield position * _CURSORS_PER_STEP, None
        for attempt, manifest, failed in wanted:
            first = position * _CURSORS_PER_STEP + attempt * MAX_FILES
            entries = read_manifest(run, manifest) if first + MAX_FILES > after else []
            for cursor, entry in enumerate(entries, first):
                if cursor > after:
                    names = {"path": unquote(entry.path), "encoded_path": entry.path}
                    fields = about | dict(entry) | names
                    yield cursor, ArtifactView(**fields, attempt=attempt, failed=failed)


def key_of_artifact(run: RunContext, step_id: str, sha256: str) -> str:
    for _, manifest, _ in reversed(_manifests(task_step(run, step_id), all_attempts=True)):
        if any(entry.sha256 == sha256 for entry in read_manifest(run, manifest)):
            return run.values.key_of(sha256)
    raise NotFound("The step has no such artifact. Take a `sha256` from the run's artifacts.")


def _manifests(step: Step, all_attempts: bool) -> list[tuple[int, str, bool]]:
    """Return a step's manifests in order, each with its attempt and whether that failed.

    Once an attempt has succeeded, the failed ones are left out unless `all_attempts` is set.
    """
    own = (
        [(step.attempts, step.artifacts, step.state is StepState.FAILED)] if step.artifacts else []
    )
    if (own or step.state is StepState.COMPLETED) and not all_attempts:
        return own
    return [*((kept.attempt, kept.manifest, True) for kept in step.failed_artifacts), *own]


@lru_cache(maxsize=1)
def _manifest() -> TypeAdapter[list[Artifact]]:
    return TypeAdapter(list[Artifact])

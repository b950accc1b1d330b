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
from orchestrate.wire.manifest import MAX_FILES

_MANIFEST_BYTES = 32 * limits.MIB


@lru_cache(maxsize=4)  # a download asks once for each file
def read_manifest(run: RunContext, blob: str) -> list[Artifact]:
    with run.values.open_blob(blob) as stream:
        try:
            return _manifest().validate_json(stream.read(_MANIFEST_BYTES))[:MAX_FILES]
        except ValidationError:
            raise Refused("That is no manifest of artifacts. Upgrade the runner.") from None


def list_artifacts(
    run: RunContext, only: str | None, after: int = 0
) -> Iterator[tuple[int, ArtifactView | None]]:
    """Each with its cursor, and None for a step that has none. `only` is a task or a step."""
    run.store.run()
    for position, step in steps_in_order(run, max(after // MAX_FILES - 1, 0)):
        wanted = step.artifacts if only in (None, step.task, step.id) else None
        about = step.model_dump(include={"task", "turn", "index"}) | {"step": step.id}
        first = position * MAX_FILES
        if not wanted and first > after:
            yield first, None
        for cursor, entry in enumerate(read_manifest(run, wanted) if wanted else (), first):
            if cursor > after:
                names = {"path": unquote(entry.path), "encoded_path": entry.path}
                yield cursor, ArtifactView(**about, **dict(entry) | names)


def key_of_artifact(run: RunContext, step_id: str, sha256: str) -> str:
    manifest = task_step(run, step_id).artifacts
    if not (manifest and any(entry.sha256 == sha256 for entry in read_manifest(run, manifest))):
        raise NotFound("The step has no such artifact. Take a `sha256` from the run's artifacts.")
    return run.values.key_of(sha256)


@lru_cache(maxsize=1)
def _manifest() -> TypeAdapter[list[Artifact]]:
    return TypeAdapter(list[Artifact])

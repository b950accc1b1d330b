"""`orchestrate artifacts`: list or download the files that a run's steps left."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from orchestrate.cli.backends.protocol import Backend, open_backend
from orchestrate.cli.handlers.runs import check_task
from orchestrate.cli.terminal.output import counted, one_line, print_json, say
from orchestrate.errors import OrchestrateError
from orchestrate.model.artifacts import ArtifactView
from orchestrate.runner.files.artifacts import decode_path


def show_artifacts(
    run_id: str, step: str | None, folder: Path | None, *, all_attempts: bool, as_json: bool
) -> None:
    """List a run's artifacts, or download them if `folder` is given."""
    with open_backend() as backend:
        artifacts = list(backend.artifacts(run_id, step, all_attempts=all_attempts))
        if step is not None and not artifacts and backend.summary(run_id).state.final:
            check_task(backend, run_id, step)
        placed = list(zip(_folders(artifacts), artifacts, strict=True))
        for place, artifact in placed if folder else ():
            assert folder
            relative_path = decode_path(f"{place}/{artifact.encoded_path}")
            _save(backend, run_id, artifact, folder / relative_path)
    if as_json:
        print_json([artifact.model_dump(mode="json") for artifact in artifacts])
    elif not artifacts:
        say("No artifacts. They are the files that a step leaves in $ORCHESTRATE_OUTPUTS.")
    elif folder:
        say(f"Saved {counted(len(artifacts), 'file')} in {folder}.")
    else:
        say(f"{'BYTES':>13}  PATH")
        for place, artifact in placed:
            say(f"{artifact.size:>13,}  {place}/{one_line(artifact.path)}")


def _folders(artifacts: Sequence[ArtifactView]) -> list[str]:
    """Return each artifact's folder: the task, then the foreach index if there is one.

    A failed attempt has `TASK@failed-attempt-N` in place of the task. The step's id is appended
    where several turns would otherwise share a folder.
    """

    def folder_of(at: ArtifactView) -> str:
        top = f"{at.task}@failed-attempt-{at.attempt}" if at.failed else at.task
        return top if at.index is None else f"{top}/{at.index}"

    places = [(folder_of(artifact), artifact.step) for artifact in artifacts]
    uses = Counter(path for path, _ in set(places))
    return [path if uses[path] == 1 else f"{path}/{step}" for path, step in places]


def _save(backend: Backend, run_id: str, artifact: ArtifactView, path: Path) -> None:
    """Download an artifact to `path` atomically. A symlink there is replaced, not followed."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
            draft = Path(scratch, "partial")
            draft.touch(0o777 if artifact.executable else 0o666)
            with draft.open("wb") as file:
                backend.save_artifact(run_id, artifact, file)
            draft.replace(path)
    except OSError as error:
        raise OrchestrateError(
            f"Cannot save {str(path)!r}: {error.strerror}. Give --download an empty folder that "
            "you can write to."
        ) from error

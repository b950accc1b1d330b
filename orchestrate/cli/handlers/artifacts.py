"""`orchestrate artifacts`."""

import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from orchestrate.cli.backends.protocol import Backend, connected
from orchestrate.cli.handlers.runs import check_task
from orchestrate.cli.terminal.output import counted, one_line, print_json, say
from orchestrate.errors import OrchestrateError
from orchestrate.model.artifacts import ArtifactView
from orchestrate.runner.files.artifacts import decoded


def show_artifacts(run_id: str, step: str | None, folder: Path | None, *, as_json: bool) -> None:
    with connected() as backend:
        found = list(backend.artifacts(run_id, step))
        if step is not None and not found and backend.summary(run_id).state.final:
            check_task(backend, run_id, step)
        places = _places(found)
        for artifact in found if folder else ():
            assert folder
            inside = decoded(f"{places[artifact.step]}/{artifact.encoded_path}")
            _save(backend, run_id, artifact, folder / inside)
    if as_json:
        print_json([artifact.model_dump(mode="json") for artifact in found])
    elif not found:
        say("No artifacts. They are the files that a step leaves in $ORCHESTRATE_OUTPUTS.")
    elif folder:
        say(f"Saved {counted(len(found), 'file')} in {folder}.")
    else:
        say(f"{'BYTES':>13}  PATH")
        for artifact in found:
            say(f"{artifact.size:>13,}  {places[artifact.step]}/{one_line(artifact.path)}")


def _places(artifacts: Sequence[ArtifactView]) -> dict[str, str]:
    """Each step's folder: its task, its item, and its id where turns would share one."""
    places = {at.step: at.task if at.index is None else f"{at.task}/{at.index}" for at in artifacts}
    users = Counter(places.values())
    return {step: at if users[at] == 1 else f"{at}/{step}" for step, at in places.items()}


def _save(backend: Backend, run_id: str, artifact: ArtifactView, path: Path) -> None:
    """It appears whole, and replaces a link of its name where writing would follow that."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as beside:
            draft = Path(beside, "partial")
            draft.touch(0o777 if artifact.executable else 0o666)
            with draft.open("wb") as file:
                backend.save_artifact(run_id, artifact, file)
            draft.replace(path)
    except OSError as error:
        raise OrchestrateError(
            f"Cannot save {str(path)!r}: {error.strerror}. Give --download an empty folder that "
            "you can write to."
        ) from error

"""Start a run from files or from a stored definition, and show a definition's latest run."""

from collections.abc import Sequence
from pathlib import Path

from orchestrate.cli.backends.credentials import destination
from orchestrate.cli.backends.protocol import Backend, client_for, open_backend
from orchestrate.cli.follow.follower import print_started
from orchestrate.cli.handlers.runs import show_logs, show_status
from orchestrate.cli.handlers.workflows import load
from orchestrate.cli.terminal.output import ignore_closed_output, warn
from orchestrate.data_folder import data_folder
from orchestrate.errors import NotFound
from orchestrate.formats.inputs import split_assignments
from orchestrate.formats.load import LoadedWorkflow
from orchestrate.formats.packing import pack
from orchestrate.formats.parsing.report import Report
from orchestrate.formats.repository_flags import with_repository
from orchestrate.model.kinds import TASK


def run_files(
    files: Sequence[Path],
    start: str | None,
    inputs: Sequence[str],
    *,
    repo: str | None,
    ref: str | None,
    detach: bool,
    sandbox: bool,
    as_json: bool,
) -> int:
    """Load workflow files and run them. Return the exit code."""
    destination(sandbox=sandbox)  # report a bad flag before a bad file
    written = load(files, start, inputs)
    loaded = with_repository(written, repo, ref)
    for warning in (*loaded.warnings[len(written.warnings) :], *loaded.unarmed):
        warn(f"Warning: {warning}")
    return run_loaded(loaded, detach=detach, sandbox=sandbox, as_json=as_json)


def run_loaded(loaded: LoadedWorkflow, *, detach: bool, sandbox: bool, as_json: bool) -> int:
    """Start a workflow here or in the deployment, and follow it unless `detach` is set.

    Return the exit code.
    """
    ignore_closed_output()
    credentials = destination(sandbox=sandbox)
    archive = pack(loaded.files, leave_out=data_folder())
    if credentials is None:
        from orchestrate.cli.follow.local import run_detached, run_locally

        if detach:
            run_detached(loaded, archive, sandbox=sandbox, as_json=as_json)
            return 0
        return run_locally(loaded, archive, sandbox=sandbox, as_json=as_json)
    from orchestrate.cli.follow.remote import run_remotely, start_remotely

    with client_for(credentials) as client:
        if detach:
            print_started(client.run(start_remotely(client, loaded, archive)), as_json=as_json)
            return 0
        return run_remotely(client, loaded, archive, as_json=as_json)


def start_stored(
    kind: str, id_: str, inputs: Sequence[str], *, follow: bool, sandbox: bool, as_json: bool
) -> int:
    """Start a run of a stored workflow, task or group. Return the exit code."""
    destination(sandbox=sandbox)
    values = split_assignments(inputs, report := Report())
    report.raise_problems()
    with open_backend(sandbox=sandbox) as backend:
        run = backend.run(backend.start_stored(id_, values, kind=kind).id)
        for event in backend.events(run.id):
            if event.type == "run_warning":
                warn(f"Warning: {event.data['message']}")
    if follow:
        return show_status(run.id, follow=True, as_json=as_json)
    print_started(run, as_json=as_json)
    return 0


def show_latest_run(kind: str, id_: str, *, follow: bool, as_json: bool) -> int:
    with open_backend() as backend:
        run_id = _latest_run(backend, kind, id_)
    return show_status(run_id, follow=follow, as_json=as_json)


def show_latest_logs(kind: str, id_: str, *, follow: bool, as_json: bool) -> int:
    """Print a task's own logs in its latest run.

    A group, a workflow, a foreach and a planned task work through other steps, so for those the
    whole run's logs are printed.
    """
    with open_backend() as backend:
        run_id = _latest_run(backend, kind, id_)
        fields = backend.definition(kind, id_).fields
    alone = kind == TASK.noun and not (fields.get("foreach_template_task_id") or fields.get("plan"))
    return show_logs(run_id, id_ if alone else None, follow=follow, as_json=as_json)


def _latest_run(backend: Backend, kind: str, id_: str) -> str:
    if (run := next(backend.runs_of(kind, id_), None)) is None:
        raise NotFound(
            f"The {kind} '{id_}' has not run yet. "
            f"Start it with: orchestrate {kind} start --id {id_}"
        )
    return run.id

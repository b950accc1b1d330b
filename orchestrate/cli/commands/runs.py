"""Commands that start a run, and that read runs, their logs, artifacts and events."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrate.cli.commands.options import (
    AsJson,
    BackEnd,
    Detach,
    Files,
    Inputs,
    NoSandbox,
    OnlyTask,
    RunId,
    Start,
)

app = typer.Typer()

Follow = Annotated[bool, typer.Option("--follow", "-f", help="Keep reading until the run ends.")]


@app.command()
def run(
    files: Files,
    start: Start = None,
    inputs: Inputs = None,
    repo: Annotated[
        str | None, typer.Option(metavar="PATH|URL", help="The git repository to work on.")
    ] = None,
    ref: Annotated[
        str | None, typer.Option(metavar="NAME", help="The branch, tag or commit to begin at.")
    ] = None,
    detach: Detach = False,
    backend: BackEnd = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Run a workflow and follow it. Exits 0 if it completes, 3 if it waits, else 1."""
    from orchestrate.cli.handlers.start import run_files

    if backend:
        from orchestrate.cli.backends.sandbox_option import choose_confinement

        choose_confinement(backend, sandbox=not no_sandbox, may_be_remote=True)
    code = run_files(
        files,
        start,
        inputs or [],
        repo=repo,
        ref=ref,
        detach=detach,
        sandbox=not no_sandbox,
        as_json=as_json,
    )
    raise typer.Exit(code)


@app.command("list")
def list_(
    limit: Annotated[int | None, typer.Option(min=1, help="Show only so many.")] = None,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first."""
    from orchestrate.cli.handlers.runs import list_runs

    list_runs(limit, as_json=as_json)


@app.command()
def status(run: RunId, follow: Follow = False, as_json: AsJson = False) -> None:
    """Show a run and its steps."""
    from orchestrate.cli.handlers.runs import show_status

    raise typer.Exit(show_status(run, follow=follow, as_json=as_json))


@app.command()
def logs(
    run: RunId,
    step: OnlyTask = None,
    follow: Follow = False,
    as_json: AsJson = False,
) -> None:
    """Show what a run's steps wrote to standard error."""
    from orchestrate.cli.handlers.runs import show_logs

    raise typer.Exit(show_logs(run, step, follow=follow, as_json=as_json))


@app.command()
def artifacts(
    run: RunId,
    step: OnlyTask = None,
    download: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save them, in a folder per task.")
    ] = None,
    all_attempts: Annotated[
        bool,
        typer.Option(
            "--all-attempts", help="Include failed attempts of steps that then succeeded."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the files that a run's steps left."""
    from orchestrate.cli.handlers.artifacts import show_artifacts

    show_artifacts(run, step, download, all_attempts=all_attempts, as_json=as_json)


@app.command()
def events(
    run: RunId,
    after: Annotated[int, typer.Option(min=0, metavar="CURSOR", help="Only later ones.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Show every transition of a run, in order."""
    from orchestrate.cli.handlers.runs import show_events

    show_events(run, after, as_json=as_json)

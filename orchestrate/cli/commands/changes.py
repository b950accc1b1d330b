"""Commands that read what a run has changed in its repository."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson, OnlyTask, RunId

app = typer.Typer()

Attempt = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="One attempt of --step, even a failed one.")
]


@app.command()
def diff(
    run: RunId,
    step: OnlyTask = None,
    attempt: Attempt = None,
    stat: Annotated[bool, typer.Option("--stat", help="Only the files, and their counts.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show what a run has changed in its repository."""
    from orchestrate.cli.handlers.changes import show_diff

    show_diff(run, step, attempt, stat=stat, as_json=as_json)


@app.command()
def fetch(
    run: RunId,
    step: OnlyTask = None,
    attempt: Attempt = None,
    branch: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default orchestrate/RUN.")
    ] = None,
    into: Annotated[
        Path, typer.Option(metavar="PATH", help="A repository on this machine.")
    ] = Path(),
    as_json: AsJson = False,
) -> None:
    """Make a branch of a run's work in your repository."""
    from orchestrate.cli.handlers.changes import fetch_work

    fetch_work(run, step, attempt, branch, into, as_json=as_json)

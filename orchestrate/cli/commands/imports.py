"""Commands that bring in the files of other tools."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson

app = typer.Typer(help="Turn another tool's files into a workflow file.", no_args_is_help=True)


@app.command()
def orloj(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Manifests, or folders.")],
    as_json: AsJson = False,
) -> None:
    """Print a workflow file. What it cannot carry over is listed on standard error."""
    from orchestrate.cli.handlers.imports import print_orloj

    print_orloj(paths, as_json=as_json)

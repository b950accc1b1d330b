"""The commands for workflow files: `validate`, `apply`, `schema`, `graph` and `init`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson, Files, Inputs, Start
from orchestrate.harnesses.table import HARNESSES

app = typer.Typer()


class FirstAgent(StrEnum):
    vars().update({name: name for name in HARNESSES})  # one member for each harness


class Drawing(StrEnum):
    TEXT = "text"
    MERMAID = "mermaid"


@app.command()
def validate(
    files: Files, start: Start = None, inputs: Inputs = None, as_json: AsJson = False
) -> None:
    """Check a workflow, and report every problem with its line."""
    from orchestrate.cli.handlers.workflows import validate_files

    validate_files(files, start, inputs or [], as_json=as_json)


@app.command()
def apply(
    files: Files,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would change.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Store the definitions of some files: all of them, or none."""
    from orchestrate.cli.handlers.definitions import apply_files

    apply_files(files, dry_run=dry_run, as_json=as_json)


@app.command()
def schema(as_json: AsJson = False) -> None:
    """Print the JSON Schema of a workflow file, for editors."""
    from orchestrate.cli.terminal.output import print_json
    from orchestrate.formats.schema import file_schema

    print_json(file_schema())


@app.command()
def graph(
    files: Files,
    drawing: Annotated[Drawing, typer.Option("--format", case_sensitive=False)] = Drawing.TEXT,
    as_json: AsJson = False,
) -> None:
    """Draw a workflow."""
    from orchestrate.cli.handlers.workflows import draw_files

    draw_files(files, mermaid=drawing is Drawing.MERMAID, as_json=as_json)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("workflow.yaml"),
    agent: Annotated[
        FirstAgent | None,
        typer.Option(
            case_sensitive=False,
            help="Have an AI agent do the work. In a git repository, it makes the tests pass.",
        ),
    ] = None,
    fargate: Annotated[
        bool,
        typer.Option("--fargate", help="Add what the agent needs there. On when logged in."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write a first workflow."""
    from orchestrate.cli.handlers.init import write_first_agent, write_first_workflow

    if agent:
        write_first_agent(path, agent, fargate=fargate, as_json=as_json)
    else:
        write_first_workflow(path, as_json=as_json)

"""The `orchestrate` command: its topics, and how an error reaches the user."""

import os
import sys
from typing import Annotated

import typer

from orchestrate.cli.commands import (
    agents,
    control,
    definitions,
    deployments,
    imports,
    keys,
    mcp,
    plans,
    runs,
    schedules,
    secrets,
    webhooks,
    workflows,
)
from orchestrate.cli.terminal.output import print_json, report_error, say
from orchestrate.errors import OrchestrateError, Refused

app = typer.Typer(
    help="Run tasks, each in its own sandbox, and see the work through.\n\n"
    "Begin with `orchestrate init`. Data is kept in $ORCHESTRATE_HOME, or ~/.orchestrate.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(runs.app)
app.add_typer(control.app)
app.add_typer(plans.app)
app.add_typer(webhooks.triggering)
app.add_typer(workflows.app)
app.add_typer(deployments.app)
app.add_typer(mcp.app)
app.add_typer(keys.app, name="key")
app.add_typer(secrets.app, name="secret")
app.add_typer(imports.app, name="import")

# The commands that a kind of definition has beside those of every kind, by its noun.
_FURTHER = {"agent": agents.app, "schedule": schedules.app, "webhook": webhooks.app}


def _wants_json() -> bool:
    return "--json" in sys.argv[1:]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        if _wants_json():
            print_json({"version": version("orchestrate")})
        else:
            say(f"orchestrate {version('orchestrate')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,
) -> None:
    if as_json:  # it is here for `--version --json`
        raise Refused("--json belongs to a command. Write it after the command's name.")


def run_command() -> int:
    """Returns the exit code."""
    try:
        definitions.add_topics(app, _FURTHER, _words())
        return int(app(prog_name="orchestrate", standalone_mode=False) or 0)
    except typer.Abort:
        return 1
    except Exception as error:
        if show_usage := getattr(error, "show", None):  # typer does not export their class
            show_usage()
            if _wants_json():
                print_json({"error": error.format_message(), "problems": []})  # type: ignore[attr-defined]
            return 2
        if os.environ.get("ORCHESTRATE_DEBUG"):
            raise
        if not isinstance(error, OrchestrateError):
            error = OrchestrateError(
                f"{type(error).__name__}: {error}. This was not expected; "
                "set ORCHESTRATE_DEBUG=1 to see where it happened."
            )
        report_error(error, as_json=_wants_json())
        return 2 if isinstance(error, Refused) else 1


def _words() -> list[str]:
    """Those typed, or those that a shell asks to have completed."""
    if "_ORCHESTRATE_COMPLETE" not in os.environ:
        return sys.argv[1:]
    return (os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS", "")).split()[1:]

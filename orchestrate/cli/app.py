"""The `orchestrate` command: its subcommands, its help, and how an error reaches the user."""

import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from orchestrate.cli.commands import (
    agents,
    changes,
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

# The sections of `--help`, the everyday ones first. Every command belongs to one.
_HEADINGS = {
    "Get started": "init validate run plan",
    "Look at runs": "list status logs diff fetch artifacts report events costs dashboard",
    "Steer runs": "inbox approve reject answer retry pause resume cancel",
    "Workflow files": "graph export import schema",
    "Store definitions": "apply workflow task group agent container tool secret tag complexity",
    "Start runs automatically": "schedule webhook trigger",
    "Servers and access": "serve worker mcp login logout key workspace doctor",
}


class _CommandsUnderHeadings(TyperGroup):
    """Lists the commands in sections. Typer's own panels need rich, which is slow to import."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        room = formatter.width - width - 6  # less the indent and the gap between the columns
        for heading, names in _HEADINGS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    (name.ljust(width), self.commands[name].get_short_help_str(room))
                    for name in names.split()
                )


app = typer.Typer(
    cls=_CommandsUnderHeadings,
    help="Run tasks, each in its own sandbox, and see the work through.\n\n"
    "Begin with `orchestrate init`. Data is kept in $ORCHESTRATE_HOME, or ~/.orchestrate.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(runs.app)
app.add_typer(changes.app)
app.add_typer(control.app)
app.add_typer(plans.app)
app.add_typer(webhooks.trigger_app)
app.add_typer(workflows.app)
app.add_typer(deployments.app)
app.add_typer(mcp.app)
app.add_typer(keys.app, name="key")
app.add_typer(secrets.app, name="secret")
app.add_typer(imports.app, name="import")

# The extra commands of some kinds of definition, by noun, beside those that every kind has.
_EXTRA_COMMANDS = {"agent": agents.app, "schedule": schedules.app, "webhook": webhooks.app}


def _wants_json() -> bool:
    return "--json" in sys.argv[1:]


def _print_version(requested: bool) -> None:
    if requested:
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


def run_command(began: float) -> int:
    """Run the command that was typed, print any error, and return the exit code.

    `began` is when the process started. Commands find it in their context's `obj`.
    """
    try:
        if not _keep_only_module_of(sys.argv[1] if sys.argv[1:] else ""):
            definitions.add_topics(app, _EXTRA_COMMANDS, _command_line_words())
        return int(app(prog_name="orchestrate", standalone_mode=False, obj=began) or 0)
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


def _keep_only_module_of(name: str) -> bool:
    """If `name` is a top-level command, drop those of the other modules, and return true.

    Typer builds every command that it has, which takes as long as running a task.
    """
    for group in app.registered_groups:
        commands = group.typer_instance.registered_commands if group.typer_instance else ()
        names = (command.name or getattr(command.callback, "__name__", "") for command in commands)
        if not group.name and name in names:
            app.registered_groups = [group]
            return True
    return False


def _command_line_words() -> list[str]:
    """Return the arguments that were typed, or those that a shell asks to have completed."""
    if "_ORCHESTRATE_COMPLETE" not in os.environ:
        return sys.argv[1:]
    return (os.environ.get("COMP_WORDS") or os.environ.get("_TYPER_COMPLETE_ARGS", "")).split()[1:]

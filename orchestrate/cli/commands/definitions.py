"""A topic (a group of commands) for each kind of definition, with a flag for each field."""

from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrate.cli.commands.options import AsJson, Id, Inputs, NoSandbox
from orchestrate.model.kinds import CONTAINER, KINDS, STARTABLE, WORKFLOW, Kind

File = Annotated[
    Path | None, typer.Option("--file", "-f", metavar="FILE", help="Its fields, as YAML or JSON.")
]
Follow = Annotated[bool, typer.Option("--follow", help="Keep reading until the run ends.")]

_WRITE_COMMANDS = ("create", "define", "update")
_SHORTHAND_HELP = {
    "prompt_file": "A file to read the prompt from.",
    "group_id": "A group to join, which is created if there is none.",
    "files": "Paths or globs, copied into each step's folder.",
    "schedule": "immediate, a cron line, a time, or pairs.",
}


def add_topics(app: typer.Typer, extra: Mapping[str, typer.Typer], words: Sequence[str]) -> None:
    """Add a topic to `app` for each kind of definition.

    To keep start-up quick, only a topic named in `words` (the command line) gets its commands. Its
    field flags import the model, so they are built only for a command that writes.
    """
    for kind in KINDS:
        topic = typer.Typer(help=kind.about, no_args_is_help=True)
        if kind.noun in words:
            _add_commands(topic, kind, with_flags=any(word in _WRITE_COMMANDS for word in words))
            if kind in STARTABLE:
                _add_run_commands(topic, kind)
            if kind.noun in extra:
                topic.add_typer(extra[kind.noun])
        app.add_typer(topic, name=kind.noun)


def _add_commands(topic: typer.Typer, kind: Kind, *, with_flags: bool) -> None:
    def create(file: Path | None, as_json: bool, **flags: Any) -> None:
        from orchestrate.cli.handlers import definitions

        definitions.create(kind, file, _given_fields(flags), as_json=as_json)

    def get(id_: Id, as_json: AsJson = False) -> None:
        from orchestrate.cli.handlers import definitions

        definitions.show(kind, id_, as_json=as_json)

    def list_(as_json: AsJson = False) -> None:
        from orchestrate.cli.handlers import definitions

        definitions.list_all(kind, as_json=as_json)

    def update(file: Path | None, as_json: bool, **flags: Any) -> None:
        from orchestrate.cli.handlers import definitions

        definitions.update(kind, file, _given_fields(flags), as_json=as_json)

    def delete(id_: Id, as_json: AsJson = False) -> None:
        from orchestrate.cli.handlers import definitions

        definitions.delete(kind, id_, as_json=as_json)

    flags = _flag_annotations(kind) if with_flags else {}
    for function in (create, update):
        _set_signature(function, flags)
    topic.command(help="Store a new one, from flags or a file.")(create)
    if kind is CONTAINER:
        topic.command("define", help="The same as create.")(create)
    topic.command(help="Print one.")(get)
    topic.command("list", help="List them, in order of id.")(list_)
    topic.command(help="Change fields by flags ('' removes one), or all by a file.")(update)
    topic.command(help="Delete one, unless it is in use.")(delete)


def _add_run_commands(topic: typer.Typer, kind: Kind) -> None:
    @topic.command()
    def start(
        id_: Id,
        inputs: Inputs = None,
        follow: Follow = False,
        no_sandbox: NoSandbox = False,
        as_json: AsJson = False,
    ) -> None:
        """Start a run of it, print that, and return."""
        from orchestrate.cli.handlers.start import start_stored

        code = start_stored(
            kind.noun, id_, inputs or [], follow=follow, sandbox=not no_sandbox, as_json=as_json
        )
        raise typer.Exit(code)

    @topic.command()
    def status(id_: Id, follow: Follow = False, as_json: AsJson = False) -> None:
        """Show its latest run."""
        from orchestrate.cli.handlers.start import show_latest_run

        raise typer.Exit(show_latest_run(kind.noun, id_, follow=follow, as_json=as_json))

    @topic.command()
    def logs(id_: Id, follow: Follow = False, as_json: AsJson = False) -> None:
        """Show the logs of its latest run."""
        from orchestrate.cli.handlers.start import show_latest_logs

        raise typer.Exit(show_latest_logs(kind.noun, id_, follow=follow, as_json=as_json))


def _flag_annotations(kind: Kind) -> dict[str, Any]:
    """Return a Typer annotation for each field of `kind`, by parameter name.

    The prefix `field_` keeps a name from clashing with a Python keyword or another option.
    """
    from orchestrate.formats.flags import Form, flag_of, form_of, hint_for

    flags: dict[str, Any] = {}
    for key in sorted(kind.keys, key=lambda key: key != "id"):
        flag, form = flag_of(key), form_of(kind, key)
        hint = f"{_SHORTHAND_HELP.get(key, '')} {hint_for(kind, key)}".strip()
        if kind is WORKFLOW and any(key == other.plural for other in KINDS):
            flags[f"field_{key}"] = Annotated[
                str | None, typer.Option(flag, metavar="JSON", help="An array, as in a file.")
            ]
        elif form is Form.SWITCH:
            flags[f"field_{key}"] = Annotated[bool | None, typer.Option(f"{flag}/--no-{flag[2:]}")]
        else:
            option = typer.Option(flag, metavar=form.value, help=hint)
            flags[f"field_{key}"] = Annotated[list[str] | None, option]
    return flags


def _set_signature(function: Callable[..., None], flags: Mapping[str, Any]) -> None:
    """Give `function` a parameter for each flag, since Typer reads options from the signature."""
    annotations = {"file": File, **flags, "as_json": AsJson}
    parameters = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=False if hint is AsJson else None, annotation=hint
        )
        for name, hint in annotations.items()
    ]
    vars(function)["__signature__"] = Signature(parameters)
    function.__annotations__ = annotations


def _given_fields(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of the flags that the user passed, by field name."""
    given = ((name, value) for name, value in flags.items() if value not in (None, []))
    return {name.removeprefix("field_"): value for name, value in given}

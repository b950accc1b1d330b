"""Commands that manage API keys."""

from enum import StrEnum
from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson

app = typer.Typer(help="Make and manage keys for the API.", no_args_is_help=True)

KeyId = Annotated[str, typer.Argument(metavar="KEY", help="A key's id, as `key list` shows it.")]
Workspace = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Another workspace. A deployment asks for an owner key."),
]


class RoleName(StrEnum):
    """A copy of the model's roles. Importing those would load pydantic and slow `--help`."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ADMIN = "admin"


@app.command()
def create(
    role: Annotated[
        RoleName,
        typer.Option(
            case_sensitive=False,
            help="A viewer reads, an operator also runs, an admin also manages keys.",
        ),
    ],
    workspace: Workspace = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="What it is for.")] = None,
    owner: Annotated[
        bool, typer.Option("--owner", help="Let it manage every workspace's keys. Local only.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make a key, and print its token."""
    from orchestrate.cli.handlers.keys import create_key

    create_key(role, name, workspace, owner=owner, as_json=as_json)


@app.command("list")
def list_(workspace: Workspace = None, as_json: AsJson = False) -> None:
    """List keys, newest first."""
    from orchestrate.cli.handlers.keys import list_keys

    list_keys(workspace, as_json=as_json)


@app.command()
def get(key: KeyId, workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Show a key, without its token."""
    from orchestrate.cli.handlers.keys import show_key

    show_key(key, workspace, as_json=as_json)


@app.command()
def delete(key: KeyId, workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Delete a key. It stops working at once."""
    from orchestrate.cli.handlers.keys import delete_key

    delete_key(key, workspace, as_json=as_json)

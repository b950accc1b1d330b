"""Commands that manage secrets."""

from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson

app = typer.Typer(help="Keep secrets. No command prints a value.", no_args_is_help=True)

Name = Annotated[str, typer.Option("--id", metavar="NAME", help="The secret's name.")]


@app.command()
def create(name: Name, as_json: AsJson = False) -> None:
    """Store the value on standard input, less its final newline."""
    from orchestrate.cli.handlers.secrets import store_secret

    store_secret(name, replacing=False, as_json=as_json)


@app.command()
def update(name: Name, as_json: AsJson = False) -> None:
    """Replace a secret's value with the one on standard input."""
    from orchestrate.cli.handlers.secrets import store_secret

    store_secret(name, replacing=True, as_json=as_json)


@app.command()
def get(name: Name, as_json: AsJson = False) -> None:
    """Show when a secret was stored."""
    from orchestrate.cli.handlers.secrets import show_secret

    show_secret(name, as_json=as_json)


@app.command("list")
def list_(as_json: AsJson = False) -> None:
    """List the secrets' names."""
    from orchestrate.cli.handlers.secrets import list_secrets

    list_secrets(as_json=as_json)


@app.command()
def delete(name: Name, as_json: AsJson = False) -> None:
    """Delete a secret, unless a stored definition uses it."""
    from orchestrate.cli.handlers.secrets import delete_secret

    delete_secret(name, as_json=as_json)

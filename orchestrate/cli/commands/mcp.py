"""`orchestrate mcp`, the MCP server that a coding assistant starts."""

from importlib.util import find_spec
from typing import Annotated

import typer

from orchestrate.cli.commands.options import NoSandbox
from orchestrate.errors import Refused

app = typer.Typer()


@app.command()
def mcp(
    no_sandbox: NoSandbox = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False,  # always JSON anyway
) -> None:
    """Let a coding assistant start, follow and steer runs: an MCP server on standard input."""
    if not (find_spec("mcp") and find_spec("mcp.server.mcpserver")):
        raise Refused(
            "This needs version 2 of the `mcp` package. In Orchestrate's folder, run: "
            "pip install '.[mcp]'"
        )
    from orchestrate.cli.mcp.server import serve

    serve(sandbox=not no_sandbox)

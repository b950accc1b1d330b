"""`agent terminate` and `reinstate`. The other `agent` commands come from `definitions.py`."""

from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson, Id

app = typer.Typer()


@app.command()
def terminate(
    id_: Id,
    graceful: Annotated[
        bool, typer.Option("--graceful/--now", help="--now crashes its attempts, to be retried.")
    ] = True,
    reason: Annotated[str | None, typer.Option(metavar="TEXT")] = None,
    as_json: AsJson = False,
) -> None:
    """Give it no new work."""
    from orchestrate.cli.handlers.agents import steer_agent

    steer_agent(
        lambda backend: backend.terminate_agent(id_, graceful=graceful, reason=reason),
        as_json=as_json,
    )


@app.command()
def reinstate(id_: Id, as_json: AsJson = False) -> None:
    """Give a terminated one work again."""
    from orchestrate.cli.handlers.agents import steer_agent

    steer_agent(lambda backend: backend.reinstate_agent(id_), as_json=as_json)

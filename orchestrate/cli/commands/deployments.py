"""Commands that serve the API, run a worker, and log in to or check a deployment."""

from typing import Annotated

import typer

from orchestrate.cli.backends import DEFAULT_PORT
from orchestrate.cli.commands.options import AsJson, BackEnd, NoSandbox
from orchestrate.errors import Refused

app = typer.Typer()


@app.command()
def serve(
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="0 takes any free one.")
    ] = DEFAULT_PORT,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    backend: BackEnd = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Serve the API on this machine, and execute its runs."""
    from orchestrate.cli.backends.sandbox_option import choose_confinement
    from orchestrate.cli.handlers.serve import serve

    if backend:
        choose_confinement(backend, sandbox=not no_sandbox, may_be_remote=False)
    serve(host, port, sandbox=not no_sandbox, as_json=as_json)


@app.command()
def worker(
    agent: Annotated[str, typer.Option(help="The agent whose steps it takes.")],
    region: Annotated[str | None, typer.Option(help="The region that it is in.")] = None,
    gpu: Annotated[bool, typer.Option("--gpu", help="It has a GPU, and steps get it.")] = False,
    model: Annotated[list[str] | None, typer.Option(help="A model that it has. Repeat it.")] = None,
    slots: Annotated[int, typer.Option(min=1, max=128, help="Steps at once.")] = 1,
    backend: BackEnd = None,
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Claim an agent's steps from a deployment, and run them on this machine."""
    import socket

    from orchestrate.cli.backends.sandbox_option import choose_confinement
    from orchestrate.cli.handlers.worker import run_worker
    from orchestrate.model.workers import Worker

    if backend:
        choose_confinement(backend, sandbox=not no_sandbox, may_be_remote=False)
    name, models = socket.gethostname() or "worker", tuple(model or ())
    profile = Worker(agent=agent, name=name, region=region, gpu=gpu, models=models)
    run_worker(profile, slots, sandbox=not no_sandbox, as_json=as_json)


@app.command()
def dashboard(
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="That of `serve`, on this machine.")
    ] = DEFAULT_PORT,
    as_json: AsJson = False,
) -> None:
    """Print a one-use link that signs a browser in to the dashboard."""
    from orchestrate.cli.handlers.serve import print_link

    print_link(port, as_json=as_json)


@app.command()
def login(
    stack: Annotated[str | None, typer.Option(help="Its name, if not Orchestrate.")] = None,
    region: Annotated[str | None, typer.Option(help="Its AWS region.")] = None,
    profile: Annotated[str | None, typer.Option(help="An AWS profile.")] = None,
    workspace: Annotated[str | None, typer.Option(help="The key's, if not default.")] = None,
    url: Annotated[
        str | None, typer.Option(help="In place of AWS: an API, with a token on standard input.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Get a key to a deployed stack, and send later commands there."""
    from orchestrate.cli.handlers.login import log_in_by_aws, log_in_by_token

    if url is None:
        log_in_by_aws(
            stack or "Orchestrate", region, profile, workspace or "default", as_json=as_json
        )
    elif stack or region or profile or workspace:
        raise Refused("With --url, the token says all the rest. Leave out the other options.")
    else:
        log_in_by_token(url, as_json=as_json)


@app.command()
def doctor(as_json: AsJson = False) -> None:
    """Check this machine or the deployment, and say how to mend it. Exits 1 on a failure."""
    from orchestrate.cli.handlers.doctor import run_checks

    raise typer.Exit(run_checks(as_json=as_json))


@app.command()
def logout(as_json: AsJson = False) -> None:
    """Forget the login, and work on this machine again."""
    from orchestrate.cli.handlers.login import log_out

    log_out(as_json=as_json)

"""`trigger`, and the commands for webhook deliveries. The others come from `definitions.py`."""

from typing import Annotated

import typer

from orchestrate.cli.commands.options import AsJson, NoSandbox

app = typer.Typer()
trigger_app = typer.Typer()

DeliveryId = Annotated[
    str, typer.Argument(metavar="DELIVERY", help="Its id, as `webhook deliveries` shows it.")
]


@trigger_app.command()
def trigger(
    name: Annotated[str, typer.Argument(metavar="NAME", help="An event, or a webhook's id.")],
    data: Annotated[str, typer.Option(metavar="JSON", help="The payload.")] = "{}",
    no_sandbox: NoSandbox = False,
    as_json: AsJson = False,
) -> None:
    """Start every target that is bound to an event or a webhook."""
    from orchestrate.cli.handlers.webhooks import trigger_targets

    raise typer.Exit(trigger_targets(name, data, sandbox=not no_sandbox, as_json=as_json))


@app.command()
def deliveries(as_json: AsJson = False) -> None:
    """List what outbound webhooks have not delivered."""
    from orchestrate.cli.handlers.webhooks import list_deliveries

    list_deliveries(as_json=as_json)


@app.command()
def resend(delivery: DeliveryId, as_json: AsJson = False) -> None:
    """Send a delivery again."""
    from orchestrate.cli.handlers.webhooks import resend_delivery

    resend_delivery(delivery, as_json=as_json)


@app.command()
def discard(delivery: DeliveryId, as_json: AsJson = False) -> None:
    """Give a delivery up for good."""
    from orchestrate.cli.handlers.webhooks import discard_delivery

    discard_delivery(delivery, as_json=as_json)

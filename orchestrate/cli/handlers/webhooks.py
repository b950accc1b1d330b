"""`orchestrate trigger`, and the deliveries of outbound webhooks."""

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.output import one_line, print_json, print_table, say, warn
from orchestrate.errors import Refused
from orchestrate.model import jsontext


def trigger_targets(name: str, data: str, *, sandbox: bool, as_json: bool) -> int:
    """Start what is bound to an event or a webhook. Return 2 if any start was refused, else 0."""
    try:
        payload = jsontext.loads(data)
    except ValueError as error:
        raise Refused(
            f"--data is not JSON: {error}. Write it in single quotes, such as '{{\"a\": 1}}'."
        ) from None
    with open_backend(sandbox=sandbox) as backend:
        triggered = backend.trigger(name, payload)
    for refusal in triggered.refusals:
        warn(f"Error: {refusal}")
    if as_json:
        print_json([run.model_dump(mode="json") for run in triggered.runs])
    else:
        for run in triggered.runs:
            say(f"Started {one_line(run.name or 'a run')}: orchestrate status {run.id} --follow")
    return 2 if triggered.refusals else 0


def list_deliveries(*, as_json: bool) -> None:
    with open_backend() as backend:
        deliveries = list(backend.deliveries())
    if as_json:
        print_json([delivery.model_dump(mode="json") for delivery in deliveries])
    elif deliveries:
        rows = (
            [d.id, d.webhook, d.event, d.state, str(d.attempts), one_line(d.error or "")]
            for d in deliveries
        )
        print_table(["DELIVERY", "WEBHOOK", "EVENT", "STATE", "TRIES", "ERROR"], rows)
    else:
        say("No delivery is outstanding.")


def resend_delivery(delivery_id: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        delivery = backend.resend_delivery(delivery_id)
    if as_json:
        print_json(delivery.model_dump(mode="json"))
    else:
        say("Queued again. `orchestrate webhook deliveries` lists it until it has arrived.")


def discard_delivery(delivery_id: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        backend.discard_delivery(delivery_id)
    if as_json:
        print_json({"deleted": delivery_id})
    else:
        say(f"Discarded the delivery {delivery_id}.")

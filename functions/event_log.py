"""Publish runs' new events and queue their webhook deliveries. Invoked by the table's stream."""

from typing import Any

from orchestrate.aws.deployment import deployment
from orchestrate.aws.metrics import MeteredBus
from orchestrate.aws.stream import consume
from orchestrate.aws.telemetry import log_context, observed
from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.notifications.event_bus import publish
from orchestrate.model.records import RunRef


@observed()
def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    return consume(event, _publish_events)


def _publish_events(ref: RunRef) -> None:
    with log_context("publish", {"workspace": ref.workspace, "run": ref.id}):
        run = load_run(deployment.services, ref)
        bus = MeteredBus(deployment.bus, deployment.settings.family_prefix)
        do_all([lambda: queue_deliveries(run), lambda: publish(run, bus)])

"""Run one coordinator operation for a state machine."""

from typing import Any

from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import Ids, logger, observed
from orchestrate.engine.coordinator import coordinate


def _ids_in(event: dict[str, Any]) -> Ids:
    return {
        "operation": event["operation"],
        "workspace": event["run"]["workspace"],
        "run": event["run"]["id"],
        "step": event.get("visit", event.get("given", event)).get("step"),
    }


@observed(_ids_in)
def handler(event: dict[str, Any], _context: object) -> dict[str, Any]:
    reply = coordinate(deployment.services, event)
    logger.info("Coordinated")
    return reply

"""Start whatever is bound to an event that arrives on the deployment's bus."""

from typing import Any

from orchestrate.aws.bus import SOURCE
from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import logger, observed
from orchestrate.engine.triggers.events import take_event


@observed(lambda event: {"event": event.get("id")})
def handler(event: dict[str, Any], _context: object) -> None:
    # Skip Orchestrate's own events, as the rule does: a run that they started would publish more.
    if event["source"] != SOURCE:
        logger.info("An event came", source=event["source"])
        take_event(deployment.services, event)

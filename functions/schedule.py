"""Fire a schedule. Invoked by EventBridge Scheduler when the schedule's timer is due."""

from typing import Any

from orchestrate.aws.deployment import deployment
from orchestrate.aws.telemetry import Ids, logger, observed
from orchestrate.aws.timers import timer_from
from orchestrate.engine.triggers.fire_schedule import fire


def _ids_in(event: dict[str, Any]) -> Ids:
    timer = timer_from(event)
    return {"workspace": timer.workspace, "schedule": timer.schedule}


@observed(_ids_in)
def handler(event: dict[str, Any], _context: object) -> None:
    logger.info("A timer rang")
    fire(deployment.services, timer_from(event))

"""Fire the schedules whose timers were lost, or never set because a writer died."""

import logging
from datetime import timedelta
from itertools import takewhile

from orchestrate.engine.control.definitions import update_schedules
from orchestrate.engine.core.services import Services
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.store.catalog import unsettled
from orchestrate.store.series import soonest_first

logger = logging.getLogger(__name__)

# Scheduler rings within a minute. Only after that is a timer taken for lost.
_GRACE = timedelta(seconds=60)


def fire_overdue(services: Services) -> None:
    """For the sweep. It reads only the schedules whose timers should have rung."""
    _finish_interrupted_edits(services)
    lost = services.clock() - _GRACE
    for timer in list(takewhile(lambda timer: timer.at <= lost, soonest_first(services.table))):
        try:
            fire(services, timer)
        except Exception as error:
            logger.warning("Could not fire the schedule %s: %s", timer.schedule, error)


def _finish_interrupted_edits(services: Services) -> None:
    """For the sweep: follow the edits of writers that died after their commit."""
    for workspace in unsettled(services.table):
        try:
            update_schedules(services, workspace)
        except Exception as error:
            logger.warning("Could not follow up the definitions of %s: %s", workspace, error)

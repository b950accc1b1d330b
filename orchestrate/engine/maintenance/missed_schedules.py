"""Fire the schedules whose timers were lost, or never set because a writer died."""

from datetime import timedelta
from itertools import takewhile

from orchestrate.engine.control.definitions import update_schedules
from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.services import Services
from orchestrate.engine.triggers.fire_schedule import fire
from orchestrate.store.catalog import unsettled
from orchestrate.store.series import soonest_first

# EventBridge Scheduler fires within a minute, so only after that does a timer count as lost.
_GRACE = timedelta(seconds=60)


def fire_overdue(services: Services) -> None:
    """Fire the schedules whose timers are overdue. The other schedules are not read."""
    _finish_interrupted_edits(services)
    cutoff = services.clock() - _GRACE
    for timer in list(takewhile(lambda timer: timer.at <= cutoff, soonest_first(services.table))):
        with logging_failure("Could not fire the schedule %s", timer.schedule):
            fire(services, timer)


def _finish_interrupted_edits(services: Services) -> None:
    """Update the schedules for edits whose writers died after their commit."""
    for workspace in unsettled(services.table):
        with logging_failure("Could not follow up the definitions of %s", workspace):
            update_schedules(services, workspace)

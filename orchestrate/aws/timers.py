"""The timers port on EventBridge Scheduler: one schedule for each timer, which fires once."""

import hashlib
import json
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from orchestrate.aws.failures import calling, ignoring
from orchestrate.ports import Timer

if TYPE_CHECKING:
    from mypy_boto3_scheduler import EventBridgeSchedulerClient

# Scheduler does not promise to take a time that has passed, or to fire it.
_MIN_LEAD_TIME = timedelta(seconds=5)


class SchedulerTimers:
    """Timers that invoke the Lambda `function` with the IAM `role`. Both are ARNs."""

    def __init__(
        self,
        scheduler: "EventBridgeSchedulerClient",
        group: str,
        function: str,
        role: str,
        clock: Callable[[], datetime],
    ) -> None:
        self._scheduler = scheduler
        self._group = group
        self._function = function
        self._role = role
        self._clock = clock

    def arm(self, timer: Timer) -> None:
        at = max(timer.at, self._clock() + _MIN_LEAD_TIME).astimezone(UTC)
        event = timer._asdict() | {"at": timer.at.isoformat()}
        with calling("set a schedule's timer"), ignoring("ConflictException"):
            self._scheduler.create_schedule(
                GroupName=self._group,
                Name=_name(timer),
                Description=f"Schedule {timer.schedule} of workspace {timer.workspace}",
                ScheduleExpression=f"at({at:%Y-%m-%dT%H:%M:%S})",
                ScheduleExpressionTimezone="UTC",
                FlexibleTimeWindow={"Mode": "OFF"},
                ActionAfterCompletion="DELETE",
                Target={
                    "Arn": self._function,
                    "RoleArn": self._role,
                    "Input": json.dumps(event),
                    # After five minutes the sweep has fired the schedule anyway.
                    "RetryPolicy": {"MaximumEventAgeInSeconds": 300, "MaximumRetryAttempts": 5},
                },
            )

    def disarm(self, timer: Timer) -> None:
        with calling("remove a schedule's timer"), ignoring("ResourceNotFoundException"):
            self._scheduler.delete_schedule(GroupName=self._group, Name=_name(timer))


def timer_from(event: Mapping[str, Any]) -> Timer:
    """Return the timer that sent this Lambda event."""
    return Timer(event["workspace"], event["schedule"], datetime.fromisoformat(event["at"]))


def _name(timer: Timer) -> str:
    """Return the timer's name in Scheduler.

    The name includes the time, because Scheduler deletes the timer that fired while the next one is
    being created.
    """
    digest = hashlib.sha256(f"{timer.workspace}/{timer.schedule}".encode()).hexdigest()
    return f"{digest[:32]}-{timer.at.astimezone(UTC):%Y%m%dT%H%M%S}"

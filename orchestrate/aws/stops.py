"""Explains why a Fargate task stopped, in words that the workflow's author can act on."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from orchestrate.aws.overrides import CONTAINER, lease_in
from orchestrate.ports import Stopped
from orchestrate.runner.zipapp import API_UNREACHABLE, CANNOT_CONFINE, PYTHON_TOO_OLD, TERMINATED


class _Cause(NamedTuple):
    reason: str
    remedy: str
    final: bool = False


_RUN_AGAIN = "Run the task again, or give it more attempts with `retry`."
_LOGS = "Read the runner's output in the deployment's CloudWatch log group."
_BUILD = "Build the image for linux/amd64."
_PYTHON = "Use an image with Python 3.9 or later on its PATH as python3."

_CANNOT_PULL = "CannotPullContainer"
# ECS describes pull failures only in prose. The first match wins, so network failures come before
# "not found" and "denied", which their messages may also contain.
_PULL_FAILURES = {
    r"toomanyrequests|too many requests|rate limit|rate exceeded": _Cause(
        "The registry is limiting pulls of the image {image}.",
        "Try again later, or copy the image to Amazon ECR.",
    ),
    r"i/o timeout|timed out|timeout exceeded|deadline exceeded|context canceled|dial tcp"
    r"|connection (reset|refused)": _Cause(
        "The registry of the image {image} did not answer.",
        "Try again. If it lasts, check the registry's name and the subnets' route to it.",
    ),
    r"no space left": _Cause(
        "The image {image} does not fit the disk.", "Raise resources.disk.", True
    ),
    r"match(ing)? (for )?platform|no matching manifest": _Cause(
        "The image {image} is for another architecture.", _BUILD, True
    ),
    r"not found|manifest unknown|invalid reference": _Cause(
        "The image {image} was not found.", "Check its name and tag, and that it was pushed.", True
    ),
    r"denied|unauthorized|forbidden|not authorized|authorization failed": _Cause(
        "The image {image} does not exist, or may not be pulled.",
        "Check its name. A private image must be in an Amazon ECR repository that the "
        "deployment's execution role can read.",
        True,
    ),
    r"": _Cause("The image {image} could not be pulled.", _RUN_AGAIN),
}
_NO_PYTHON = _Cause("The image {image} has no python3, which the runner needs.", _PYTHON, True)
_OUT_OF_MEMORY = _Cause(
    "The container ran out of memory at its limit of {memory} MiB.", "Raise resources.memory."
)
_START_FAILURES = {
    r"OutOfMemory": _OUT_OF_MEMORY,
    r"exec format error": _Cause("The image {image} is for another architecture.", _BUILD, True),
    r"python3.*(executable file not found|no such file)": _NO_PYTHON,
}
_SPOT = _Cause("AWS took back the Spot capacity.", "Allow a `retry`, or set `spot: false`.")
_RETIRED = _Cause("AWS retired the machine under the container.", _RUN_AGAIN)
_STOP_CODES = {
    "SpotInterruption": _SPOT,
    "TerminationNotice": _RETIRED,
    "InfrastructureHealth": _RETIRED,
    "ServiceSchedulerInitiated": _RETIRED,
    "UserInitiated": _Cause(
        "Someone stopped the container.", "CloudTrail's StopTask event says who. " + _RUN_AGAIN
    ),
}
_EXIT_CODES = {
    0: _Cause("The runner ended: it had finished, or lost its lease.", _RUN_AGAIN),
    CANNOT_CONFINE: _Cause(
        "The runner cannot confine the agent in the image {image}.", _LOGS, True
    ),
    PYTHON_TOO_OLD: _Cause("The python3 of the image {image} is older than 3.9.", _PYTHON, True),
    TERMINATED: _Cause("The runner was told to stop, by SIGTERM.", _RUN_AGAIN),
    API_UNREACHABLE: _Cause(
        "The runner could not reach Orchestrate's API.",
        "Check that the subnets have a route to the internet, and that the image has CA "
        "certificates.",
    ),
    # Without python3 the init process still starts, and exits with 127 as a shell would.
    127: _NO_PYTHON,
    137: _Cause(
        "The container was killed, most likely at its memory limit of {memory} MiB.",
        "Raise resources.memory.",
    ),
}
# When the kernel refuses the program, "exec format error" is only in the container's log.
_CRASHED = _Cause(
    "The runner exited with code {code}.",
    f"{_LOGS} If it says 'exec format error', build the image for linux/amd64.",
)
_NOT_STARTED = _Cause("The container did not start.", _RUN_AGAIN)


def parse_stop_event(detail: Mapping[str, Any]) -> Stopped | None:
    """Read the detail of an "ECS Task State Change" event.

    Return None unless it reports that a task launched by Orchestrate has stopped.
    """
    if detail.get("lastStatus") != "STOPPED" or not (lease := lease_in(detail)):
        return None
    agent: Mapping[str, Any] = next(
        (each for each in detail.get("containers", []) if each.get("name") == CONTAINER), {}
    )
    reasons = dict.fromkeys(filter(None, (detail.get("stoppedReason"), agent.get("reason"))))
    ecs_text = "; ".join(reasons)
    code = agent.get("exitCode")
    cause = _diagnose(ecs_text, detail.get("stopCode", ""), code)
    reason = cause.reason.format(
        image=agent.get("image", "of the task"), memory=detail.get("memory", "?"), code=code
    )
    if ecs_text and ecs_text != "Essential container in task exited":
        reason += f" ECS said: {ecs_text[:1000]}"
    return Stopped(lease, reason, cause.remedy, cause.final)


def _diagnose(ecs_text: str, stop_code: str, exit_code: int | None) -> _Cause:
    if "Spot Task was interrupted" in ecs_text:
        return _SPOT
    # The stop code comes first: after one of these, the exit code only shows the runner's reaction.
    if stop_code in _STOP_CODES:
        return _STOP_CODES[stop_code]
    for pattern, cause in (_PULL_FAILURES if _CANNOT_PULL in ecs_text else _START_FAILURES).items():
        if re.search(pattern, ecs_text, re.IGNORECASE):
            return cause
    return _NOT_STARTED if exit_code is None else _EXIT_CODES.get(exit_code, _CRASHED)

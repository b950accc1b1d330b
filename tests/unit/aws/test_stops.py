"""The messages follow those that ECS is reported to give. None was captured from an account."""

import pytest

from orchestrate.aws.overrides import overrides_for
from orchestrate.aws.stops import parse_stop_event
from orchestrate.model.definitions import Container
from tests.unit.aws.rig import LEASE

PULL = "CannotPullContainerError: pull image manifest has been retried 5 time(s): "


def detail(
    stop_code="EssentialContainerExited", said="Essential container in task exited", **agent
):
    return {
        "lastStatus": "STOPPED",
        "stopCode": stop_code,
        "stoppedReason": said,
        "memory": "2048",
        "overrides": overrides_for(LEASE, Container(id="c"), "url"),
        "containers": [
            {"name": "sidecar", "exitCode": 9},
            {"name": "agent", "image": "app:1"} | agent,
        ],
    }


def unstarted(said, **agent):
    return detail("TaskFailedToStart", said, **agent)


CASES = [
    (unstarted(PULL + "failed to resolve ref app:1: not found"), "app:1 was not found", True),
    (unstarted("Task failed to start", reason=PULL + "manifest unknown"), "was not found", True),
    (unstarted(PULL + "pull access denied"), "may not be pulled", True),
    (unstarted(PULL + "403 Forbidden"), "may not be pulled", True),
    (unstarted(PULL + "failed to authorize: dial tcp: i/o timeout"), "did not answer", False),
    (unstarted(PULL + "denied: 429 Too Many Requests"), "limiting pulls", False),
    (unstarted(PULL + "503 Service Unavailable"), "could not be pulled", False),
    (unstarted(PULL + "no match for platform in manifest: not found"), "linux/amd64", True),
    (
        unstarted(PULL + "Manifest does not contain descriptor matching platform 'linux/amd64'"),
        "another architecture",
        True,
    ),
    (unstarted(PULL + "no space left on device"), "resources.disk", True),
    (
        unstarted('CannotStartContainerError: exec: "python3": executable file not found in $PATH'),
        "has no python3",
        True,
    ),
    (unstarted("CannotStartContainerError: exec format error"), "another architecture", True),
    (unstarted("ResourceInitializationError: log group not found"), "did not start", False),
    (detail(exitCode=127), "has no python3", True),
    (detail(exitCode=137, reason="OutOfMemoryError: Container killed"), "of 2048 MiB", False),
    (detail(exitCode=137), "resources.memory", False),
    (detail("SpotInterruption", "Interrupted", exitCode=137), "Spot capacity", False),
    (detail("TerminationNotice", "Your Spot Task was interrupted."), "Spot capacity", False),
    (detail("TerminationNotice", "Maintenance"), "retired", False),
    (detail("UserInitiated", "Wrong {branch}", exitCode=137), "Someone stopped", False),
    (detail("UserInitiated", PULL + "not found"), "Someone stopped", False),
    (detail(exitCode=0), "finished, or lost its lease", False),
    (detail(exitCode=70), "cannot confine", True),
    (detail(exitCode=71), "older than 3.9", True),
    (detail(exitCode=72), "could not reach", False),
    (detail(exitCode=143), "SIGTERM", False),
    (detail(exitCode=1), "exited with code 1", False),
]


@pytest.mark.parametrize(("event", "words", "final"), CASES, ids=[case[1] for case in CASES])
def test_a_stop_has_a_cause_and_a_remedy(event, words, final):
    stopped = parse_stop_event(event)
    assert words in f"{stopped.reason.partition('ECS said')[0]} {stopped.remedy}"
    assert stopped.remedy
    assert (stopped.lease, stopped.final) == (LEASE, final)
    assert LEASE.token not in stopped.reason + stopped.lease.token


def test_the_words_of_ecs_are_kept_once():
    assert parse_stop_event(unstarted("Odd {0}", reason="Odd {0}")).reason.endswith("said: Odd {0}")


def test_a_task_that_stopped_before_it_had_containers_is_told_of():
    event = {name: detail()[name] for name in ("lastStatus", "overrides")}
    assert parse_stop_event(event).reason == "The container did not start."


def with_lease(value):
    variable = {"name": "ORCHESTRATE_LEASE", "value": value}
    return {"overrides": {"containerOverrides": [{"name": "agent", "environment": [variable]}]}}


@pytest.mark.parametrize(
    "change",
    [
        {"lastStatus": "RUNNING", "desiredStatus": "STOPPED"},
        {"lastStatus": "DEPROVISIONING"},
        {"overrides": {}},
        {"overrides": {"containerOverrides": [{"name": "web"}]}},
        with_lease("a/b/c"),
        with_lease("a/b/c/d"),
    ],
)
def test_anything_but_a_stopped_task_of_ours_is_ignored(change):
    assert parse_stop_event(detail() | change) is None

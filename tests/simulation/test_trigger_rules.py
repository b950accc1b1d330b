"""`none_failed` tells a skip that a failure caused from any other, however far up the cause is."""

import pytest

from orchestrate.engine.control import run_commands
from orchestrate.engine.control.approvals import Decision, respond
from tests.simulation.scenes import foreach, staged, task

RELEASE = task("release", depends_on=["package"], trigger_rule="none_failed")


def group(id_, *children, **fields):
    return {"id": id_, "children": list(children), **fields}


def ways_to_package(**test):
    """Workflows, by name, in which `package` runs only if `test`, with these fields, succeeds."""
    alone, package = task("test", **test), task("package")
    untaken = {"id": "pick", "condition": "false", "true_next_task_id": "side"}
    ways = {
        "a pointer": ([alone | {"next_task": "package"}, package], []),
        "dependencies": (
            [alone, task("build", depends_on=["test"]), package | {"depends_on": ["build"]}],
            [],
        ),
        "another none_failed": (
            [
                alone | {"next_task": "build"},
                task("build"),
                task("sign", depends_on=["build"], trigger_rule="none_failed"),
                package | {"depends_on": ["sign", "test"]},
            ],
            [],
        ),
        "a sequential group": ([alone, package], [group("all", "test", "package")]),
        "a skipped group's child": (
            [alone | {"next_task": "outer"}, package],
            [group("outer", "inner"), group("inner", "package", type="Parallel")],
        ),
        "a group that is cut short": (
            [alone, task("lint"), task("zip", depends_on=["test"])],
            [group("package", "lint", "zip")],
        ),
        "a group that is entered from the side": (
            [
                untaken,
                alone | {"next_task": "build"},
                task("build"),
                package | {"depends_on": ["build"]},
            ],
            [group("side", "build", "package", type="Parallel")],
        ),
        "a condition": (
            [
                alone | {"next_task": "pick"},
                {"id": "pick", "condition": "true", "true_next_task_id": "package"},
                package,
            ],
            [],
        ),
        "a jump": (
            [alone | {"next_task": "go"}, {"id": "go", "goto_target_task_id": "package"}, package],
            [],
        ),
        "a loop": (
            [
                alone | {"next_task": "go"},
                {"id": "go", "goto_target_task_id": "test", "max_turns": 1, "next_task": "package"},
                package,
            ],
            [],
        ),
        "a foreach before it": (
            [foreach("test", "parallel", foreach_items=["a"], next_task="package"), alone, package],
            [],
        ),
        "a skipped foreach": (
            [alone | {"next_task": "each"}, foreach("package", "parallel"), package],
            [],
        ),
    }
    return {
        name: {"tasks": [*at, RELEASE], "groups": groups} for name, (at, groups) in ways.items()
    }


every_way = pytest.mark.parametrize("way", ways_to_package())


@every_way
def test_a_failure_further_up_holds_it_back_until_a_retry(way):
    with staged(ways_to_package()[way], "test test0") as s:
        assert (s.settle()[1], s.ran["release"]) == ("failed", 0)
        assert (s.retry()[1], s.ran["release"]) == ("completed", 1)


@every_way
def test_a_rejection_further_up_is_a_failure(way):
    with staged(ways_to_package(approval="before")[way]) as s:
        s.settle()
        respond(s.run, Decision("reject"), "test")
        assert (s.settle()[1], s.ran["release"]) == ("failed", 0)


@every_way
def test_an_allowed_failure_further_up_is_none(way):
    with staged(ways_to_package(allow_failure=True)[way], "test test0") as s:
        assert (s.settle()[1], s.ran["release"]) == ("completed", 1)


@every_way
def test_a_cancelled_step_further_up_is_no_failure(way):
    with staged(ways_to_package(approval="before")[way]) as s:
        s.settle()
        run_commands.cancel_step(s.run, "test", "test")
        assert (s.settle()[1], s.ran["package"], s.ran["release"]) == ("cancelled", 0, 1)


@every_way
def test_a_cancelled_step_beside_it_does_not_hide_a_failure(way):
    document = ways_to_package(escalation={"wait": True})[way]
    document["tasks"][-1] = RELEASE | {"depends_on": ["package", "aside"]}
    document["tasks"].append(task("aside", approval="before"))
    with staged(document, "test test0") as s:
        s.settle()
        run_commands.cancel_step(s.run, "aside", "test")
        s.settle()
        respond(s.run, Decision("reject"), "test")
        assert (s.settle()[1], s.ran["release"]) == ("failed", 0)


def test_a_failure_that_did_not_cause_the_skip_does_not_hold_it_back():
    pick = {"id": "pick", "condition": "false", "true_next_task_id": "package"}
    tasks = [pick, task("test"), task("package", depends_on=["test"]), RELEASE]
    with staged({"tasks": tasks}, "test") as s:
        assert s.settle() == ("release test", "failed")


def test_each_item_of_a_foreach_is_judged_alone():
    tasks = [
        foreach("all", "parallel"),
        task("test", next_task="package"),
        task("package"),
        RELEASE,
    ]
    groups = [group("all", "test", "package", "release", type="Parallel")]
    with staged({"tasks": tasks, "groups": groups}, "test1") as s:
        assert s.settle() == ("package0 package2 release0 release2 test0 test1 test2", "failed")
        assert s.retry() == ("package1 release1 test1", "completed")

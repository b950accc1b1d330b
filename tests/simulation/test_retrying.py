"""An operator's retry redoes what went wrong and what follows it, and nothing else."""

from functools import partial

import pytest

from orchestrate.engine.control import run_commands
from orchestrate.engine.queries import blocked
from orchestrate.engine.runs.recovery import recover
from orchestrate.errors import WrongState
from orchestrate.store.runs import inbox
from tests.simulation.scenes import foreach, staged, task
from tests.simulation.world import Late, Once, Twice


@pytest.fixture(params=[(Once, 0), (Twice, 1), (Late, 2), (Late, 3)], ids=lambda at: at[0].__name__)
def scene(request):
    return partial(staged, delivery=request.param[0], seed=request.param[1])


GROUPED = {
    "groups": [
        {"id": "main", "children": ["build", "checks", "ship"]},
        {"id": "checks", "type": "Parallel", "max_concurrency": 2, "children": ["x", "y", "z"]},
    ],
    "tasks": [*map(task, ["build", "x", "y", "z", "ship"]), task("aside", depends_on=["build"])],
}


def test_what_failed_is_redone_with_what_it_blocked(scene):
    with scene(GROUPED, "x z") as s:
        assert s.settle() == ("aside build x y z", "failed")
        assert len(list(inbox(s.world.table, "default"))) == 2
        assert s.retry(prompt="Use the mirror.") == ("ship x z", "completed")
        assert s.view.result["main"]["checks"] == {"x": "x#2", "y": "y#1", "z": "z#2"}
        assert {step.task: step.attempts for step in s.view.steps}["x"] == 2
        prompts = [launch.prompt for launch in s.world.containers.launches.values()]
        assert [prompt.endswith("Use the mirror.") for prompt in prompts[-3:]] == [1, 1, 0]
        assert list(inbox(s.world.table, "default")) == []
        with pytest.raises(WrongState, match="no failed step"):
            s.retry()


def test_a_named_step_is_redone_again_and_again(scene):
    with scene(GROUPED) as s:
        s.settle()
        assert s.retry(step="y") == ("ship y", "completed")
        assert s.retry(step="checks") == ("ship x y z", "completed")
        assert s.retry(step="build") == ("aside build ship x y z", "completed")


@pytest.mark.parametrize(
    ("mode", "first", "again"),
    [
        ("parallel", "do0 do1 do2 end0 end1 end2", "after end1"),
        ("sequential", "do0 do1 end0 end1", "after do2 end1 end2"),
    ],
)
def test_only_the_items_that_went_wrong_are_redone(scene, mode, first, again):
    document = {
        "groups": [{"id": "item", "children": ["do", "end"]}],
        "tasks": [foreach("item", mode, next_task="after"), *map(task, ["do", "end", "after"])],
    }
    with scene(document, "end1") as s:
        assert s.settle() == (first, "failed")
        assert s.retry() == (again, "completed")
        [each] = [step for step in s.view.steps if step.task == "each"]
        assert [item["end"] for item in each.result] == ["end0#1", "end1#2", "end2#1"]
        assert s.retry(step="end") == ("after end0 end1 end2", "completed")
        assert s.retry(step="each") == ("after do0 do1 do2 end0 end1 end2", "completed")


def test_a_loop_carries_on_from_the_turn_that_failed(scene):
    again = {"id": "again", "goto_target_task_id": "work", "max_turns": 2, "next_task": "end"}
    with scene({"tasks": [task("work", next_task="again"), again, task("end")]}, "work") as s:
        assert s.settle() == ("work", "failed")
        assert s.retry() == ("end work work", "completed")


def test_a_cancelled_run_goes_on_from_where_it_was(scene):
    with scene(GROUPED) as s:
        s.world.interpreter.run_ready()
        run_commands.cancel(s.run, "test")
        before, _ = s.settle()
        after, state = s.retry()
        assert (state, set(s.ran)) == ("completed", {"aside", "build", "ship", "x", "y", "z"})
        assert max(s.ran.values()) == 1, (before, after)


@pytest.mark.parametrize("template", ["work", "both"])
def test_a_run_that_was_cancelled_inside_a_foreach_goes_on_after_one_retry(scene, template):
    document = {"tasks": [foreach(template, "parallel"), task("work")]}
    if template == "both":
        document["groups"] = [{"id": "both", "children": ["work"]}]
    with scene(document) as s:
        s.world.interpreter.run_ready()
        run_commands.cancel(s.run, "test")
        assert s.settle() == ("", "cancelled")
        assert s.retry() == ("work0 work1 work2", "completed")


def test_a_cancelled_step_blocks_what_follows_until_it_is_retried(scene):
    tasks = [
        task("held", escalation={"wait": True}, next_task="next"),
        task("next"),
        task("tidy", depends_on=["held"], trigger_rule="none_failed"),
    ]
    with scene({"tasks": tasks}, "held") as s:
        assert s.settle() == ("held", "running")
        assert blocked.waits_for_a_person(s.run)
        run_commands.cancel_step(s.run, "held", "test")
        assert s.settle() == ("tidy", "cancelled")
        assert s.retry() == ("held next tidy", "completed")


def test_a_step_that_waits_for_a_person_gets_fresh_attempts(scene):
    held = task("held", escalation={"wait": True}, retry={"attempts": 2, "delay": 0})
    with scene({"tasks": [held]}, "held") as s:
        assert s.settle() == ("held held", "running")
        run_commands.retry(s.run, "test")
        assert s.settle() == ("held held", "running")
        assert s.retry() == ("held", "completed")
        assert s.view.steps[0].attempts == 5


def test_a_retried_run_survives_the_loss_of_its_executions(scene):
    with scene(GROUPED, "y") as s:
        s.settle()
        s.broken.clear()
        run_commands.retry(s.run, "test")
        recover(s.run, "A test.")
        assert s.settle() == ("ship y", "completed")


def test_a_whole_run_is_retried_from_its_beginning(scene):
    tasks = [task("first", next_task="second"), task("second")]
    with scene({"retry": {"attempts": 3, "delay": 5}, "tasks": tasks}, "second") as s:
        assert s.settle() == ("first first first second second second", "failed")


def test_a_paused_run_launches_nothing(scene):
    with scene(GROUPED) as s:
        run_commands.pause(s.run, "test")
        assert s.settle() == ("", "paused")
        assert blocked.waits_for_a_person(s.run)
        run_commands.resume(s.run, "test")
        assert s.settle() == ("aside build ship x y z", "completed")


def test_a_context_file_shows_the_results_of_the_latest_round(scene):
    chain = [task("a", next_task="b"), task("b", next_task="c"), task("c")]
    with scene({"tasks": chain}) as s:
        s.settle()
        s.retry(step="b")
        s.retry(step="a")
        launches = s.world.containers.launches.values()
        shown = [at.context["steps"] for at in launches if at.lease.step.startswith("c-")]
        assert [[steps["a"]["result"], steps["b"]["result"]] for steps in shown] == [
            ["a#1", "b#1"],
            ["a#1", "b#2"],
            ["a#2", "b#3"],
        ]

"""What only shows in large runs, and AWS's limits on them."""

import json

import pytest

from orchestrate.engine.queries import runs
from orchestrate.errors import InvalidWorkflow
from orchestrate.formats.load import load_json
from orchestrate.model import limits
from tests.simulation.world import exited, new_world


def succeed(_run, _step):
    return exited(0, "ok")


def outcome(document, play=succeed):
    with new_world(play) as world:
        run = world.start(document)
        world.settle()
        assert (world.errors, world.interpreter.running) == ([], 0)
        return runs.view_run(run), world


def chain(length, prefix="t"):
    tasks = [{"id": f"{prefix}{number}", "command": "x"} for number in range(length)]
    for task, following in zip(tasks, tasks[1:], strict=False):  # noqa: RUF007
        task["next_task"] = following["id"]
    return tasks


def test_a_long_chain_hands_over_before_its_history_is_full():
    # Each of these adds 9 events, and the interpreter fails an execution at 25,000, as AWS does.
    tasks = [{"id": f"t{n}", "condition": "true", "next_task": f"t{n + 1}"} for n in range(3000)]
    run, _ = outcome({"tasks": [*tasks, {"id": "t3000", "command": "x"}]})
    assert (run.state, len(run.steps), run.result) == ("completed", 3001, "ok")


def test_a_wide_group_starts_whole_through_small_payloads():
    tasks = [{"id": f"{'long-name-' * 12}{number}", "command": "x"} for number in range(1200)]
    group = {"id": "all", "type": "Parallel", "children": [task["id"] for task in tasks]}
    run, world = outcome({"tasks": tasks, "groups": [group]})
    assert [step.task for step in run.steps] == group["children"]
    assert run.result == dict.fromkeys(group["children"], "ok")
    assert max(len(json.dumps(call)) for _, call in world.calls) < 2048


def test_the_run_outlasts_the_recording_of_a_long_skipped_branch():
    decide = {"id": "decide", "condition": "false", "true_next_task_id": "t0"}
    others = [{"id": f"other{number}", "condition": "true"} for number in range(3)]
    run, _ = outcome({"tasks": [decide, *others, *chain(700)]})
    assert sum(step.state == "skipped" for step in run.steps) == 700


def test_the_context_of_a_long_chain_has_the_latest_steps_and_those_it_names():
    tasks = chain(60)
    tasks[-1]["prompt"] = "{{ steps.t1.result }}"
    _, world = outcome({"tasks": tasks})
    last = list(world.containers.launches.values())[-1]
    assert set(last.context["steps"]) == {"t1", *(f"t{number}" for number in range(9, 59))}


def foreach(id_, template, items):
    return {"id": id_, "foreach_template_task_id": template, "foreach_from": items}


@pytest.mark.parametrize(
    ("tasks", "says"),
    [
        ([foreach("each", "t0", "lists.range(10001)"), *chain(1)], "limit is 10,000"),
        ([foreach("each", "t0", "lists.range(10000)"), *chain(11)], "more than 100,000 steps"),
        ([foreach("each", "t0", "'a b'"), *chain(1)], "not a list"),
        ([{"id": "each", "condition": "turn"}], "not true or false"),
    ],
)
def test_a_step_that_cannot_go_on_fails_before_any_work(tasks, says):
    run, world = outcome({"tasks": tasks})
    assert (run.state, world.containers.launches) == ("failed", {})
    assert says in run.error


def test_a_loop_stops_at_the_limit_of_steps(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 20)
    work = {"id": "work", "command": "x", "next_task": "again"}
    again = {"id": "again", "goto_target_task_id": "work", "max_turns": 1000}
    run, _ = outcome({"tasks": [work, again]})
    assert (run.state, len(run.steps)) == ("failed", 20)
    assert "more than 20 steps" in run.error


def test_a_prompt_from_around_a_step_speaks_of_its_own_result():
    tasks = [
        {"id": "source", "command": "x", "next_task": "main"},
        {"id": "first", "command": "x"},
        foreach("each", "work", "['a', 'b']") | {"prompt": "{{ item }} after {{ result }}"},
        {"id": "work", "command": "x", "prompt": "Follows {{ result }}"},
    ]
    group = {"id": "main", "children": ["first", "each"], "prompt": "About {{ result }}"}
    _, world = outcome({"tasks": tasks, "groups": [group]}, lambda _, step: exited(0, step.task))
    last = list(world.containers.launches.values())[-1]
    assert last.prompt == "About source\n\nb after first\n\nFollows work"


def listed(id_, template, items, **fields):
    return {
        "id": id_, "foreach_template_task_id": template, "foreach_items": ["x"] * items, **fields
    }  # fmt: skip


def either(first, second):
    return {
        "id": "if",
        "condition": "true",
        "true_next_task_id": first,
        "false_next_task_id": second,
    }


MILLION = [listed("outer", "inner", 1000), listed("inner", "t0", 1000), *chain(1)]
TWO_HALVES = [listed("one", "t0", 5000), listed("two", "t0", 5001), *chain(10)]


@pytest.mark.parametrize(
    ("document", "says"),
    [
        ({"tasks": MILLION}, "'outer': with its 1,000 items, .* 1,001,001 steps"),
        ({"tasks": [listed("all", "outer", 2), *MILLION]}, "'outer'"),
        ({"tasks": [foreach("all", "outer", "[1]"), *MILLION]}, "'outer'"),
        ({"tasks": [either("outer", "u0"), *chain(1, "u"), *MILLION]}, "'outer'"),
        ({"tasks": [listed("each", "t0", 10_000), *chain(10)]}, "100,001 steps"),
        ({"tasks": TWO_HALVES}, "'two': .* 100,012 steps"),
        (
            {
                "tasks": [listed("outer", "both", 1000), *MILLION[1:], *chain(1, "u")],
                "groups": [{"id": "both", "children": ["u0", "inner"]}],
            },
            "1,002,001 steps",
        ),
    ],
)
def test_literal_lists_that_make_too_many_steps_are_refused(document, says):
    with pytest.raises(InvalidWorkflow, match=f"{says}.*the limit is 100,000") as refusal:
        load_json(document)
    assert len(refusal.value.problems) == 1


@pytest.mark.parametrize(
    "document",
    [
        {"tasks": [listed("each", "t0", 9999), *chain(10), *chain(9, "u")]},  # exactly the limit
        {"tasks": [either("one", "two"), *TWO_HALVES]},
        {"tasks": [{"id": "go", "goto_target_task_id": "one"}, *TWO_HALVES], "start": "two"},
        {"tasks": [*MILLION, *chain(1, "u")], "start": "u0"},
        {"tasks": [listed("outer", "if", 1000), either("inner", None), *MILLION[1:]]},
    ],
)
def test_literal_lists_that_may_fit_are_left_to_the_run(document):
    assert len(load_json(document).workflow.tasks) == len(document["tasks"])

"""A goal becomes a plan, which is checked, approved, run and perhaps rewritten."""

import json
from collections import Counter
from contextlib import contextmanager

import pytest

from orchestrate.engine.control import run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.queries import runs
from orchestrate.engine.runs.recovery import recover
from orchestrate.errors import InvalidWorkflow
from tests.simulation.world import Late, Once, Twice, exited, new_world

AGENTS = [
    {"id": "planner", "command": "x", "capabilities": ["plan"]},
    {"id": "critic", "command": "x", "capabilities": ["verify"]},
    {"id": "writer", "command": "x"},
]


def job(id_, *after, **fields):
    return {"id": id_, "prompt": f"Do {id_}.", "depends_on": list(after), **fields}


GOOD = {"tasks": [job("outline"), job("write", "outline")], "estimated_usd": 2}


class Scene:
    def __init__(self, plans, answers):
        self.plans, self.answers, self.ran = list(plans), answers, Counter()

    def play(self, _run, step):
        self.ran[step.task] += 1
        if step.task.endswith(".planner"):
            return exited(0, json.dumps(self.plans[min(self.ran[step.task], len(self.plans)) - 1]))
        answer = self.answers.get(step.task, f"{step.task} done")
        return exited(1) if answer is None else exited(0, answer)

    def settle(self):
        self.world.settle()
        assert self.world.errors == []
        self.view = runs.view_run(self.run)
        return self.view.state

    def prompts(self, task):
        ids = [step.id for step in self.view.steps if step.task == task]
        return [at.prompt for at in self.world.containers.launches.values() if at.lease.step in ids]


@pytest.fixture(params=[Once, Twice, Late])
def staged(request):
    @contextmanager
    def stage(*plans, tasks=None, answers=None, **planning):
        scene = Scene(plans, answers or {})
        tasks = tasks or [{"id": "goal", "prompt": "A guide.", "plan": planning or "full_auto"}]
        with new_world(scene.play, delivery=request.param, seed=len(plans)) as scene.world:
            scene.run = scene.world.start({"agents": AGENTS, "tasks": tasks})
            yield scene

    return stage


@pytest.mark.parametrize(
    ("planning", "state"),
    [
        ({"autonomy": "approve"}, "awaiting_approval"),
        ({"autonomy": "autonomous"}, "completed"),
        ({"autonomy": "autonomous", "autonomous_below_usd": 2}, "awaiting_approval"),
        ({"autonomy": "full_auto"}, "completed"),
    ],
)
def test_autonomy(staged, planning, state):
    with staged(GOOD, **planning) as s:
        assert s.settle() == state
        if state != "completed":
            assert set(s.ran) == {"goal.planner"}
            respond(s.run, Decision("approve"), "ann")
        assert (s.settle(), s.view.result) == ("completed", "write done")
        assert s.prompts("write") == ["A guide.\n\nDo write."]
        assert s.world.interpreter.running == 0


@pytest.mark.parametrize(
    ("bad", "says"),
    [
        ({"tasks": [job("a", command="id")]}, "may not use 'command'"),
        ({"tasks": [job("a", before_run="id")]}, "may not use 'before_run'"),
        ({"tasks": [job("a", verify={"command": "id"})]}, "may not verify by 'command'"),
        ({"tasks": [job("a", container="debian:12")]}, "only the containers that are defined"),
        (GOOD | {"agents": [{"id": "mine"}]}, "may not have 'agents'"),
        (GOOD | {"containers": [{"id": "c", "network_policy": "open"}]}, "'containers'"),
        (GOOD | {"contractors": [{"id": "c", "template": "writer", "command": "id"}]}, "'command'"),
        ({"tasks": [job("a", "b"), job("b", "a")]}, "DependencyCycleException"),
        ({"tasks": [job("a", agent="writter")]}, "Did you mean 'writer'"),
        ({"tasks": "soon"}, "must be a list"),
        ("I would rather not.", "one JSON object"),
    ],
)
def test_a_bad_plan_goes_back_to_the_planner(staged, bad, says):
    with staged(bad, GOOD) as s:
        assert s.settle() == "completed"
        assert says in s.prompts("goal.planner")[1].rpartition("previous attempt")[2]
        assert s.ran == {"goal.planner": 2, "outline": 1, "write": 1}


def test_a_planner_that_never_gets_it_right_fails_the_run(staged):
    with staged({"tasks": []}) as s:
        assert (s.settle(), s.ran) == ("failed", {"goal.planner": 4})


def test_a_person_sends_a_plan_back_and_then_edits_it(staged):
    with staged(GOOD, autonomy="approve") as s:
        s.settle()
        respond(s.run, Decision("reject", "Fewer steps.", retry=True), "ann")
        assert s.settle() == "awaiting_approval"
        assert s.prompts("goal.planner")[1].endswith("A person says: Fewer steps.")
        with pytest.raises(InvalidWorkflow, match="'command'"):
            respond(s.run, Decision("approve", plan={"tasks": [job("a", command="id")]}), "ann")
        respond(s.run, Decision("approve", plan={"tasks": [job("mine")]}), "ann")
        assert (s.settle(), s.ran) == ("completed", {"goal.planner": 2, "mine": 1})


REPLAN = {"scrape.verify": '{"verdict": "replan", "feedback": "The site is gone."}'}
FIRST = {"tasks": [job("outline"), job("scrape", "outline", verify={"agent": "critic"})]}


def test_a_new_version_keeps_the_work_that_is_finished(staged):
    second = {"tasks": [job("recall", "outline", prompt="From {{ result }}."), job("outline")]}
    with staged(FIRST, second, answers=REPLAN, autonomy="approve") as s:
        for _ in range(2):
            assert s.settle() == "awaiting_approval"
            recover(s.run, "A test.")
            respond(s.run, Decision("approve"), "ann")
        assert (s.settle(), s.ran["outline"], s.view.result) == ("completed", 1, "recall done")
        assert "The site is gone." in s.prompts("goal.planner")[1]
        assert s.prompts("recall") == ["A guide.\n\nFrom outline done."]


def test_replanning_is_bounded(staged):
    with staged(FIRST, answers=REPLAN) as s:
        assert (s.settle(), s.ran["goal.planner"], s.ran["outline"]) == ("failed", 3, 1)


def test_a_retry_redoes_the_failed_part_of_the_same_plan(staged):
    with staged(GOOD, answers={"write": None}) as s:
        assert s.settle() == "failed"
        s.answers.clear()
        run_commands.retry(s.run, "ann")
        assert (s.settle(), s.ran) == ("completed", {"goal.planner": 1, "outline": 1, "write": 4})


def test_a_hard_task_is_split_among_contractors(staged):
    tasks = [
        job("big", resolve_time_estimate=90, next_task="after"),
        job("whole", resolve_time_estimate=90, split=False),
        job("after", prompt="{{ result }}"),
    ]
    plan = {
        "contractors": [{"id": "expert", "template": "writer", "prompt": "You know law."}],
        "tasks": [job("part", agent="expert", resolve_time_estimate=90)],
    }
    with staged(plan, tasks=tasks) as s:
        assert s.settle() == "completed"
        assert s.ran == {"big.planner": 1, "part": 1, "whole": 1, "after": 1}
        assert s.prompts("part") == ["You know law.\n\nDo big.\n\nDo part."]
        assert s.prompts("after") == ["part done"]

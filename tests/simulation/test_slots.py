"""Agents' slots and queues, sub-agents, and runs that wait for other runs."""

from datetime import timedelta

import pytest

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries.runs import read_logs, view_run
from orchestrate.engine.runs.start import start_run
from orchestrate.formats.load import load_json
from orchestrate.store.pools import busy_pools
from orchestrate.store.runs import unfinished
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import Late, Once, Twice, call, exited, new_world

SPAWNER = ["call_subagent", "wait_for_subagents"]


def agent(id_="solo", slots=1, **fields):
    return {"id": id_, "command": "x", "max_concurrent_tasks": slots, **fields}


def job(id_, **fields):
    return {"id": id_, "prompt": id_, "agent": "solo", **fields}


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0, "ok"), seed=1) as world:
        yield world
        assert (world.errors, list(busy_pools(world.table))) == ([], [])


def live(world):
    world.interpreter.run_ready()
    return {at.lease.step.rpartition("-")[0]: name for name, at in world.containers.live.items()}


def take(world, name):
    attempt = RunnerCalls(world.services, world.containers.live.pop(live(world)[name]).lease)
    attempt.begin()
    return attempt


def order_of_service(world):
    order = []
    while running := live(world):
        [name] = running
        order.append(name)
        take(world, name).finish(exited(0))
    return order


@pytest.mark.parametrize("delivery", [Once, Twice, Late])
@pytest.mark.parametrize("seed", range(4))
def test_slots_are_filled_and_never_exceeded_across_runs(delivery, seed):
    def play(_run, step):
        peaks.append(len(world.containers.live))
        return exited(step.attempts == 1 and step.index == 2)

    peaks = []
    each = {"id": "each", "foreach_items": list("abcdef"), "foreach_mode": "parallel"}
    tasks = [each | {"foreach_template_task_id": "work"}, job("work", retry={"delay": 1})]
    with new_world(play, seed=seed, delivery=delivery) as world:
        runs = [world.start({"agents": [agent(slots=3)], "tasks": tasks}) for _ in range(3)]
        world.settle()
        assert [run.store.run().state for run in runs] == ["completed"] * 3
        assert (max(peaks), world.errors, list(busy_pools(world.table))) == (3, [], [])


def test_the_queue_goes_by_priority_then_estimate_then_age(world):
    world.start({"agents": [agent()], "tasks": [job("hold")]})
    for task in (
        job("idle", priority="low"),
        job("open"),
        job("older", resolve_time_estimate=25),
        job("newer", resolve_time_estimate=25),
        job("quick", resolve_time_estimate=5),
        job("urgent", priority=10),
    ):
        live(world)
        world.start({"agents": [agent()], "tasks": [task]})
    assert order_of_service(world) == ["hold", "urgent", "quick", "older", "newer", "open", "idle"]


@pytest.mark.parametrize(("minutes", "first"), [(14, "fresh"), (16, "patient")])
def test_each_five_minutes_of_waiting_add_one_to_the_priority(world, minutes, first):
    for task in (job("hold"), job("patient", priority=2)):
        world.start({"agents": [agent()], "tasks": [task]})
        live(world)
    world.clock.now += timedelta(minutes=minutes)
    world.start({"agents": [agent()], "tasks": [job("fresh", priority=5)]})
    assert order_of_service(world)[1] == first


def test_a_queued_run_can_be_cancelled_or_moved_up(world):
    runs = {}
    for name in ("hold", "gone", "next", "last"):
        runs[name] = world.start({"agents": [agent()], "tasks": [job(name)]})
        live(world)
    run_commands.cancel(runs["gone"], "test")
    run_commands.prioritise(runs["last"], 9, "test")
    assert order_of_service(world) == ["hold", "last", "next"]


def test_the_sweep_takes_back_a_slot_that_was_never_given_up(world, monkeypatch):
    world.start({"agents": [agent()], "tasks": [job("one"), job("two")]})
    [name] = live(world)
    with monkeypatch.context() as patch:
        patch.setattr("orchestrate.engine.steps.after_change.release", lambda *_: None)
        take(world, name).finish(exited(0))
        assert live(world) == {}
    sweep(world.services, unfinished(world.table))
    assert len(order_of_service(world)) == 1


def test_equal_agents_share_the_load(world):
    tasks = [{"id": f"t{number}", "prompt": "x"} for number in range(4)]
    agents = [agent("b", 9), agent("a", 9), agent("spare", 9, task_tags=["NLP"])]
    run = world.start({"agents": agents, "tasks": tasks})
    live(world)
    world.settle()
    assert sorted(step.agent for step in view_run(run).steps) == ["a", "a", "b", "b"]


def test_a_parent_lends_its_only_slot_and_gets_it_back_first(world):
    solo = agent(capabilities=SPAWNER)
    run = world.start({"agents": [solo], "tasks": [job("lead")]})
    lead = take(world, "lead")
    _, child = call(lead, "1", "spawn", prompt="{{ input }}", agent="solo")
    assert call(lead, "1", "spawn", prompt="{{ input }}", agent="solo") == (0, child)
    assert live(world) == {}
    assert call(lead, "1", "wait", child) is None
    part = take(world, "sub")
    assert part.begin()["prompt"] == {"text": "lead\n\n{{ input }}"}
    world.start({"agents": [solo], "tasks": [job("other")]})
    live(world)
    part.finish(exited(0, "the part"))
    other = take(world, "other")
    assert call(lead, "1", "wait", child) is None
    other.finish(exited(0))
    assert call(lead, "1", "wait", child) == (0, "the part")
    lead.finish(exited(0))
    world.settle()
    assert [step.task for step in view_run(run).steps] == ["lead", "lead.sub-1"]


@pytest.mark.parametrize(("exit_code", "state"), [(0, "completed"), (1, "cancelled")])
def test_a_sub_agent_outlives_only_a_parent_that_succeeded(world, exit_code, state):
    lead = job("lead", retry={"attempts": 1})
    run = world.start({"agents": [agent(slots=2, capabilities=SPAWNER)], "tasks": [lead]})
    attempt = take(world, "lead")
    call(attempt, "1", "spawn", prompt="Go.")
    live(world)
    attempt.finish(exited(exit_code))
    world.interpreter.run_ready()
    assert run.store.run().state == ("failed" if exit_code else "running")
    world.settle()
    assert view_run(run).steps[1].state == state
    assert run.store.run().state.final


def test_sub_agents_nest_five_deep(world):
    run = world.start({"agents": [agent(slots=9, capabilities=SPAWNER)], "tasks": [job("lead")]})
    attempt = take(world, "lead")
    for _ in range(5):
        assert call(attempt, "1", "spawn", prompt="Deeper.")[0] == 0
        attempt = take(world, "sub")
    assert call(attempt, "1", "spawn", prompt="Deeper.") == (
        1,
        "Sub-agents nest at most 5 deep. Do this part here.",
    )
    run_commands.cancel(run, "test")
    assert {step.state for step in view_run(run).steps} == {"cancelled"}


@pytest.mark.parametrize(
    ("exit_code", "after_any", "state"),
    [(0, False, "completed"), (1, False, "cancelled"), (1, True, "completed")],
)
def test_a_run_waits_for_another(world, exit_code, after_any, state):
    document = {"tasks": [{"id": "work", "command": "x", "retry": {"attempts": 1}}]}
    first = world.start(document)
    workflow = load_json(document).workflow
    waits = {"after": [first.ref.id], "after_any": after_any}
    record = start_run(world.services, "default", workflow, {}, actor="t", **waits)
    attempt = take(world, "work")
    assert live(world) == {}
    attempt.finish(exited(exit_code))
    world.settle()
    assert load_run(world.services, record.ref).store.run().state == state


def test_continuing_spends_no_attempt_and_has_a_limit():
    with new_world(lambda _run, _step: exited(0) | {"continued": True}) as world:
        task = {"id": "long", "command": "x", "max_continuations": 3}
        run = world.start({"tasks": [task]})
        world.settle()
        [step] = view_run(run).steps
        assert (step.state, step.attempts, len(world.containers.launches)) == ("failed", 1, 4)
        assert "max_continuations" in step.escalation.reason


def test_a_deadline_ends_a_wait_in_the_queue(world):
    run = world.start({"agents": [agent()], "tasks": [job("hold")]})
    live(world)
    late = world.start({"agents": [agent()], "tasks": [job("late", deadline="1m")]})
    live(world)
    world.clock.now += timedelta(seconds=61)
    sweep(world.services, unfinished(world.table))
    world.settle()
    assert (run.store.run().state, late.store.run().error) == (
        "completed",
        "late: The step's deadline has passed.",
    )


@pytest.mark.parametrize("confirmed", [True, False])
def test_a_cancelled_step_keeps_its_slot_and_its_log_while_it_tidies_up(world, confirmed):
    world.containers.stop = lambda _name: True  # its command may still be running
    run = world.start({"agents": [agent()], "tasks": [job("first")]})
    attempt = take(world, "first")
    world.start({"agents": [agent()], "tasks": [job("second")]})
    run_commands.cancel(run, "test", step=None, reason=None)
    with pytest.raises(LeaseLost):
        attempt.report({"sequence": 1, "log": "tidying"})
    attempt.report({"sequence": 1, "log": "tidying", "stop": "begun"})
    sweep(world.services, [])
    assert not live(world)
    if confirmed:
        attempt.report({"sequence": 2, "stop": "done"})
    else:
        world.clock.now += timedelta(minutes=1)
        sweep(world.services, [])
    with pytest.raises(LeaseLost):
        attempt.report({"sequence": 3, "log": "too late", "stop": "begun"})
    assert [chunk.text for chunk in read_logs(run, 0)] == ["tidying"]
    assert order_of_service(world) == ["second"]

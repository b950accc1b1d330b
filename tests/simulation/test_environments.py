"""A container with `reuse: run` serves one step after another."""

from datetime import timedelta

import pytest

from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.core.leases import lease_of
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries import runs
from orchestrate.ports import Stopped
from orchestrate.store.runs import unfinished
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import exited, new_world


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0), seed=1) as world:
        yield world
        assert world.errors == []


def start(world, tasks, **container):
    for task in tasks:
        task.setdefault("container", "desk")
    containers = [{"id": "desk", "reuse": "run", **container}, {"id": "other"}]
    run = world.start({"containers": containers, "tasks": tasks})
    world.interpreter.run_ready()
    [launch] = world.containers.live.values()
    return run, RunnerCalls(world.services, launch.lease), launch.lease


def chain(*ids):
    tasks = [{"id": id_, "command": "x", "retry": {"delay": 1}} for id_ in ids]
    for task, following in zip(tasks, ids[1:], strict=False):
        task["next_task"] = following
    return tasks


def work(world, attempt, exit_code=0):
    attempt.begin()
    attempt.finish(exited(exit_code))
    world.interpreter.run_ready()


def following(world, first):
    return RunnerCalls(world.services, lease_of(world.services, first.next_token()))


BATCH = [
    {"id": "each", "foreach_items": list("abcde"), "foreach_mode": "parallel",
     "foreach_template_task_id": "do", "container": None},
    {"id": "do", "command": "x"},
]  # fmt: skip


@pytest.mark.parametrize("tasks", [chain(*"abcde"), BATCH], ids=["chain", "batch"])
def test_five_steps_pay_for_one_launch(world, tasks):
    run, first, _ = start(world, tasks, capacity=1)
    work(world, first)
    for _ in range(4):
        sweep(world.services, unfinished(world.table))
        work(world, following(world, first))
    assert (run.store.run().state, len(world.containers.launches)) == ("completed", 1)
    epochs = [e.data["epoch"] for e in runs.read_events(run, 0) if e.type == "task_reusing"]
    assert epochs == [2, 3, 4, 5]
    with pytest.raises(LeaseLost):
        first.next_token()


@pytest.mark.parametrize("silent", [False, True])
def test_a_container_that_waits_in_vain_is_reclaimed(world, silent):
    tasks = chain("a", "b", "c")
    tasks[1]["container"] = "other"
    run, first, lease = start(world, tasks)
    work(world, first)
    assert first.next_token() is None
    world.clock.now += timedelta(seconds=61 if silent else 21)
    if silent:
        sweep(world.services, unfinished(world.table))
        assert lease not in world.containers.running().values()
    else:
        with pytest.raises(LeaseLost):
            first.next_token()
    world.settle()
    assert (run.store.run().state, len(world.containers.launches)) == ("completed", 3)


def test_its_death_is_that_of_the_step_that_has_it_now(world):
    run, first, lease = start(world, chain("a", "b"))
    work(world, first)
    following(world, first).begin()
    world.containers.live.clear()
    container_stopped(world.services, Stopped(lease, "Spot took it back."))
    world.settle()
    assert [step.attempts for step in runs.view_run(run).steps] == [1, 2]


def test_cancelling_its_last_step_does_not_stop_it_under_the_next(world):
    tasks = [{"id": id_, "command": "x", "retry": {"delay": "1h"}} for id_ in "ab"]
    run, first, lease = start(world, tasks, capacity=1)
    work(world, first, exit_code=1)
    run_commands.cancel_step(run, lease.step, "test")
    assert list(world.containers.running().values()) == [lease]
    following(world, first).begin()

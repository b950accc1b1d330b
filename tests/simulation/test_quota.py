"""The line of steps that the back end's quota has refused."""

from dataclasses import replace
from datetime import timedelta

import pytest

from benchmarks.workflows import boxed, chain, foreach
from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.runs.recovery import take_over
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.ports import QuotaReached, Stopped
from orchestrate.store.launches import places
from orchestrate.store.runs import unfinished
from tests.simulation.world import Once, ScriptedContainers, Twice, call, exited, new_world


class Limited(ScriptedContainers):
    def __init__(self):
        super().__init__()
        self.room = 0
        self.refusals = 0

    def launch(self, lease, container):
        name = f"{lease.run}.{lease.step}.{lease.epoch}"
        if name not in self.launches and (len(self.live) >= self.room or container.image):
            self.refusals += 1
            raise QuotaReached("The vCPU quota is used up.")
        return super().launch(lease, container)


@pytest.fixture(params=[Once, Twice])
def world(request):
    with new_world(lambda _run, _step: exited(0), seed=1, delivery=request.param) as world:
        world.containers = Limited()
        world.services = replace(world.services, containers=world.containers, launch_rate=1000)
        world._haste = 0
        yield world
        assert world.errors == []


def start(world, workflow):
    run = world.start(workflow)
    world.interpreter.run_ready()
    return run


def a_minute_later(world):
    world.clock.now += timedelta(minutes=1)
    sweep(world.services, unfinished(world.table))
    world.interpreter.run_ready()


def running(world):
    return [launch.lease.run for launch in world.containers.live.values()]


def stop_one(world):
    lease = world.containers.live.pop(next(iter(world.containers.live))).lease
    container_stopped(world.services, Stopped(lease, "It exited.", final=True))
    world.interpreter.run_ready()


def test_a_container_that_stops_calls_the_oldest_step_that_still_waits(world):
    world.containers.room = 1
    _, cancelled, second, _ = (start(world, chain(1)) for _ in range(4))
    cancel_run(cancelled)
    stop_one(world)
    assert running(world) == [second.ref.id]
    assert [step.attempts for step in second.store.all_steps()] == [1]
    assert len(list(places(world.table, spot=False))) == 1


def test_one_sweep_fills_room_that_came_from_elsewhere(world):
    start(world, foreach(30))
    world.containers.room = 20
    a_minute_later(world)
    assert len(running(world)) == 20


def test_steps_that_hold_slots_do_not_all_ask_at_each_sweep(world):
    start(world, boxed(foreach(10), capacity=10))
    world.containers.refusals = 0
    for _ in range(20):
        a_minute_later(world)
    assert world.containers.refusals == 20


def test_a_step_that_never_fits_lets_the_next_one_past(world):
    start(world, boxed(chain(1), image="huge:1"))
    small = start(world, chain(1))
    world.containers.room = 1
    a_minute_later(world)
    a_minute_later(world)
    assert running(world) == [small.ref.id]


def test_spot_has_a_line_of_its_own(world):
    world.containers.room = 1
    _, _, on_demand = (start(world, boxed(chain(1), spot=spot)) for spot in (False, True, False))
    stop_one(world)
    assert running(world) == [on_demand.ref.id]


def test_a_step_that_may_reuse_a_container_keeps_asking(world):
    run = start(world, boxed(chain(1), reuse="run"))
    assert [bool(step.retry_at) for step in run.store.all_steps()] == [True]


def test_the_steps_of_a_paused_run_hold_nobody_up(world):
    paused, other = start(world, foreach(5)), start(world, chain(1))
    run_commands.pause(paused, "test")
    world.containers.room = 6
    a_minute_later(world)
    assert running(world) == [other.ref.id]
    run_commands.resume(paused, "test")
    world.interpreter.run_ready()
    assert len(running(world)) == 6


def continued_with_a_sub_agent(world):
    """The run and its sub-agent's step, once the parent's container has ended."""
    world.containers.room = 2
    lead = {"id": "lead", "command": "true", "capabilities": ["call_subagent"]}
    agents = [lead | {"max_concurrent_tasks": 2}]
    run = start(world, {"agents": agents, "tasks": [{"id": "work", "agent": "lead"}]})
    [(name, launch)] = world.containers.live.items()
    attempt = RunnerCalls(world.services, launch.lease)
    attempt.begin()
    _, child = call(attempt, "1", "spawn", prompt="Go.", agent="lead")
    world.interpreter.run_ready()
    attempt.finish(exited(0) | {"continued": True})
    world.containers.stop(name)
    return run, child


@pytest.mark.parametrize("wait", ["none", "quota", "pause"])
def test_a_continuation_keeps_its_sub_agents_while_it_waits(world, wait):
    run, child = continued_with_a_sub_agent(world)
    if wait == "quota":
        world.containers.room = 1
    elif wait == "pause":
        run_commands.pause(run, "test")
    a_minute_later(world)
    assert run.store.step(child).state == "assigned"
    world.containers.room = 2
    run_commands.resume(run, "test")
    a_minute_later(world)
    world.settle()
    assert {(step.state, step.attempts) for step in run.store.all_steps()} == {("completed", 1)}


def test_a_continuation_that_is_interrupted_loses_its_sub_agents(world):
    run, child = continued_with_a_sub_agent(world)
    a_minute_later(world)
    *_, again = world.containers.live.values()
    RunnerCalls(world.services, again.lease).begin()
    take_over(run)
    assert run.store.step(child).state == "cancelled"

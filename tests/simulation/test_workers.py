"""Steps that only a worker may run."""

from dataclasses import replace
from datetime import timedelta

import pytest

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.attempts.worker_claims import claim
from orchestrate.engine.control import run_commands
from orchestrate.engine.core.leases import lease_of
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.runs.recovery import take_over
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import Refused
from orchestrate.model.workers import Worker
from orchestrate.store.offers import heads
from orchestrate.store.pools import busy_pools
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import Once, Twice, exited, new_world


@pytest.fixture(params=[Once, Twice])
def world(request):
    with new_world(None, seed=1, delivery=request.param) as world:
        yield world
        world.interpreter.run_ready()
        left = [*busy_pools(world.table), *heads(world.table, "default", "far")]
        assert (world.errors, world.containers.launches, left) == ([], {}, [])


def start(world, tasks, containers=(), **agent):
    agents = [{"id": "far", "command": "x", "remote": True, **agent}]
    tasks = [{"id": id_, "prompt": id_, **fields} for id_, fields in tasks.items()]
    return world.start({"agents": agents, "tasks": tasks, "containers": list(containers)})


def take(world, **has):
    world.interpreter.run_ready()
    return claim(world.services, "default", Worker(agent="far", name="box", **has), "test")


def begin(world, claimed):
    attempt = RunnerCalls(world.services, lease_of(world.services, claimed.token))
    attempt.begin()
    return attempt


def do(world, claimed):
    begin(world, claimed).finish(exited(0))
    world.interpreter.run_ready()
    return claimed.task


def later(world, run, **time):
    world.interpreter.run_ready()
    world.clock.now += timedelta(**time)
    assert sweep(world.services, [run.ref]) == 0


def ending(run):
    return run.store.run().state, [step.attempts for step in run.store.all_steps()]


def test_steps_wait_for_free_and_go_in_order_within_the_slots(world):
    tasks = {"low": {"priority": 1}, "mid": {}, "quick": {"resolve_time_estimate": 1}}
    run = start(world, tasks | {"high": {"priority": 9}}, max_concurrent_tasks=1)
    later(world, run, hours=2)
    order = []
    while claimed := take(world):
        assert take(world) is None
        order.append(do(world, claimed))
    assert order == ["high", "quick", "mid", "low"]
    assert ending(run) == ("completed", [1] * 4)


def test_a_worker_gets_only_what_it_fits_and_is_not_held_up_by_the_rest(world):
    needs = {"requirements": {"model": "big", "gpu": True, "region": "eu"}}
    start(world, {"picky": needs, "easy": {}}, region="eu", gpu=True, model="ollama:big")
    for has in ({"gpu": True}, {"region": "eu"}, {"region": "us", "gpu": True}):
        assert take(world, **has) is None
    assert do(world, take(world, region="eu", gpu=True)) == "easy"
    assert take(world, region="eu", gpu=True, models=("small",)) is None
    assert do(world, take(world, region="eu", gpu=True, models=("ollama:big",))) == "picky"


def test_requirements_that_the_agent_lacks_refuse_the_run(world):
    with pytest.raises(Refused, match="has no GPU and is not in the region us"):
        start(world, {"a": {"requirements": {"gpu": True, "region": "us"}}}, region="eu")


def test_the_loser_of_a_race_gets_no_lease(world, monkeypatch):
    run, won, transact = start(world, {"a": {}}), [], world.table.transact
    world.interpreter.run_ready()

    def overtaken(actions):
        monkeypatch.undo()
        won.append(take(world))
        transact(actions)

    monkeypatch.setattr(world.table, "transact", overtaken)
    assert take(world) is None
    do(world, won[0])
    assert ending(run) == ("completed", [1])


def test_a_lost_claim_costs_no_attempt_and_a_silent_worker_one(world):
    run = start(world, {"a": {"retry": {"delay": 0}}}, max_concurrent_tasks=1)
    lost = take(world)
    later(world, run, seconds=181)
    silent = begin(world, take(world))
    with pytest.raises(LeaseLost):
        begin(world, lost)
    later(world, run, seconds=181)
    do(world, take(world))
    with pytest.raises(LeaseLost):
        silent.finish(exited(0))
    assert ending(run) == ("completed", [2])


def test_continuing_handing_back_and_a_take_over_keep_the_attempt(world):
    run = start(world, {"a": {}}, max_concurrent_tasks=1)
    begin(world, take(world)).finish(exited(0) | {"continued": True})
    later(world, run, seconds=2)
    begin(world, take(world)).hand_back()
    held = begin(world, take(world))
    take_over(run)
    assert take(world) is None
    held.finish(exited(0))
    world.interpreter.run_ready()
    assert ending(run) == ("completed", [1])


def test_a_paused_or_cancelled_run_offers_nothing(world):
    run = start(world, {"a": {}, "b": {}})
    world.interpreter.run_ready()
    run_commands.pause(run, "test")
    assert take(world) is None
    run_commands.resume(run, "test")
    do(world, take(world))
    cancel_run(run)
    assert take(world) is None


def test_the_deployments_refusals_are_not_a_workers(world):
    world.services = replace(world.services, refusal=lambda _: "Not here.")
    desk = {"id": "desk", "network_policy": {"allow": ["example.com"]}, "resources": {"cpu": 1}}
    start(
        world,
        {"a": {}},
        [desk],
        container="desk",
        harness="builtin",
        model="ollama:big",
        command=None,
    )
    claimed = take(world)
    container = claimed.to_launch()
    assert (container.harness, container.resources.cpu) == ("builtin", 1)
    assert container.network_policy.allow == ("example.com", "localhost:11434")
    do(world, claimed)

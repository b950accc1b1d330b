"""What the sweep and recovery do about each kind of fault."""

from dataclasses import replace
from datetime import timedelta
from itertools import count

import pytest

from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries import runs
from orchestrate.engine.runs.recovery import execution_ended, recover, take_over
from orchestrate.ports import CannotLaunch, NoCapacity, Stopped
from orchestrate.store.runs import unfinished
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import exited, new_world

WORKFLOW = {
    "groups": [{"id": "main", "children": ["first", "each", "last"]}],
    "tasks": [
        {"id": "first", "command": "x", "timeout": "1h", "retry": {"attempts": 2, "delay": 1}},
        {"id": "each", "foreach_items": ["a", "b"], "foreach_template_task_id": "work"},
        {"id": "work", "command": "x"},
        {"id": "last", "command": "x"},
    ],
}


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0, "ok"), seed=1) as world:
        yield world


def launched(world):
    world.interpreter.run_ready()
    [launch] = world.containers.live.values()
    return RunnerCalls(world.services, launch.lease), launch.lease


def swept_after(world, **span):
    world.clock.now += timedelta(**span)
    assert sweep(world.services, unfinished(world.table)) == 0


def finished(world, run):
    world.settle()
    view = runs.view_run(run)
    assert (view.state, world.errors, list(unfinished(world.table))) == ("completed", [], [])
    return view


def reasons(run):
    events = runs.read_events(run, 0)
    return [e.data["escalation"]["reason"] for e in events if "escalation" in e.data]


def test_a_container_that_never_starts_is_given_up(world):
    run = world.start(WORKFLOW)
    attempt, _ = launched(world)
    swept_after(world, seconds=299)
    assert reasons(run) == []
    swept_after(world, seconds=2)
    assert (reasons(run), world.containers.live) == (
        ["The container did not start within 5 minutes."],
        {},
    )
    with pytest.raises(LeaseLost):
        attempt.begin()
    assert finished(world, run).steps[0].attempts == 2


def test_heartbeats_keep_an_attempt_until_they_stop(world):
    run = world.start(WORKFLOW)
    attempt, _ = launched(world)
    attempt.begin()
    for sequence in range(1, 5):
        swept_after(world, seconds=179)
        attempt.report({"sequence": sequence})
    swept_after(world, seconds=181)
    assert reasons(run) == ["The container has stopped sending heartbeats."]
    finished(world, run)


def test_a_hung_attempt_is_warned_once_and_then_stopped(world):
    run = world.start(WORKFLOW)
    attempt, _ = launched(world)
    attempt.begin()
    for minute in range(1, 63):
        attempt.report({"sequence": minute})
        swept_after(world, minutes=1)
    types = [event.type for event in runs.read_events(run, 0)]
    assert (types[-2:], types.count("task_overdue")) == (["task_overdue", "task_retrying"], 1)
    assert world.containers.live == {}


def test_a_stop_settles_only_the_attempt_that_it_is_about(world):
    run = world.start(WORKFLOW)
    _, lease = launched(world)
    world.containers.live.clear()
    for _ in range(2):
        container_stopped(world.services, Stopped(lease, "Spot took it back."))
    view = finished(world, run)
    container_stopped(world.services, Stopped(lease, "Told late."))
    assert (reasons(run), view.steps[0].attempts) == (["Spot took it back."], 2)


def test_a_container_without_a_lease_is_stopped(world):
    world.start(WORKFLOW)
    attempt, _ = launched(world)
    swept_after(world, seconds=1)
    assert world.containers.live
    attempt.finish(exited(1))
    swept_after(world, seconds=0)
    assert not world.containers.live


@pytest.mark.parametrize("lost", range(6))
def test_a_lost_wake_up_is_made_good_and_no_work_is_repeated(world, monkeypatch, lost):
    wake, calls = world.interpreter.wake, count()
    monkeypatch.setattr(
        world.interpreter, "wake", lambda *given: next(calls) == lost or wake(*given)
    )
    run = world.start(WORKFLOW)
    world.settle()
    assert run.store.run().state == "running"
    swept_after(world, minutes=6)
    finished(world, run)
    assert len(world.containers.launches) == 4


class Killed(BaseException):
    """Ends the executions without the error handling of a state machine."""


@pytest.mark.parametrize("when", ["before", "after"])
def test_the_sweep_finds_what_executions_left_that_died_at_any_write(when):
    """The writes include those around a group's opening and end, and a step's entry in a queue."""
    document = {
        "agents": [{"id": "one", "command": "x", "max_concurrent_tasks": 1}],
        "groups": [{"id": "both", "type": "Parallel", "children": ["a", "b"]}],
        "tasks": [
            {"id": "first", "command": "x", "agent": "one", "next_task": "both"},
            *({"id": id_, "command": "x", "agent": "one"} for id_ in "ab"),
        ],
    }
    for fatal in count():
        with new_world(lambda _run, _step: exited(0, "ok"), seed=1) as world:
            run = world.start(document)
            if not killed_at_write(world, fatal, when):
                break
            for _ in range(3):
                swept_after(world, minutes=6)
                world.settle()
            finished(world, run)
    assert fatal > 20


def killed_at_write(world, fatal, when):
    """Kill every execution at the write of that number. Return whether there were that many."""
    transact, writes = world.table.transact, count()

    def dying(actions):
        dies = next(writes) == fatal
        if not (dies and when == "before"):
            transact(actions)
        if dies:
            raise Killed

    world.table.transact = dying
    try:
        world.settle()
    except Killed:
        world.restart_executions()
        return True
    return False


def test_a_run_whose_first_execution_never_started_is_started(world, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(world.interpreter, "start", lambda *_: None)
        run = world.start(WORKFLOW)
    swept_after(world, minutes=6)
    finished(world, run)


def test_many_who_notice_one_fault_recover_the_run_once(world):
    run = world.start(WORKFLOW)
    launched(world)
    for _ in range(3):
        execution_ended(world.services, {"run": run.ref._asdict(), "generation": 0}, "Aborted", "")
    finished(world, run)
    assert (run.store.run().generation, len(world.containers.launches)) == (1, 4)


def test_a_run_that_keeps_breaking_down_fails_with_the_cause(world):
    run = world.start(WORKFLOW)
    launched(world)
    for generation in range(4):
        assert run.store.run().state == "running"
        recover(run, "The same bug.", generation=generation, breakdown=True)
    assert (run.store.run().state, world.containers.live) == ("failed", {})
    assert "The same bug." in run.store.run().error


def test_taking_over_spends_no_attempt(world):
    run = world.start(WORKFLOW)
    attempt, _ = launched(world)
    attempt.begin()
    world.containers.live.clear()
    take_over(run)
    assert finished(world, run).steps[0].attempts == 1


def test_launches_refused_for_capacity_spend_no_attempt_nor_fill_a_history(world, monkeypatch):
    launch, count = world.containers.launch, iter(range(10_000))

    def crowded(lease, container):
        # Far more rounds than one execution has room for.
        if next(count) < 3000:
            raise NoCapacity("The vCPU quota is used up.")
        return launch(lease, container)

    monkeypatch.setattr(world.containers, "launch", crowded)
    run = world.start({"tasks": [{"id": "only", "command": "x", "retry": {"attempts": 1}}]})
    assert finished(world, run).steps[0].attempts == 1


def test_a_launch_that_can_never_work_fails_at_once(world, monkeypatch):
    def refuse(_lease, _container):
        raise CannotLaunch("No such size.")

    monkeypatch.setattr(world.containers, "launch", refuse)
    run = world.start(WORKFLOW)
    world.settle()
    assert run.store.run().error == "first: No such size."


@pytest.mark.parametrize(("returns", "state"), [(True, "running"), (False, "queued")])
@pytest.mark.parametrize("outage", ["disk_full_at", "serving_since"])
def test_silence_during_an_outage_spends_no_attempt(world, outage, returns, state):
    end = world.clock.now + timedelta(minutes=10)
    ends = {"disk_full_at": lambda: end, "serving_since": end}
    world.services = replace(world.services, **{outage: ends[outage]})
    run = world.start(WORKFLOW)
    attempt, _ = launched(world)
    attempt.begin()
    swept_after(world, minutes=10, seconds=30)
    if returns:
        attempt.report({"sequence": 1})
    swept_after(world, seconds=31)
    assert runs.view_run(run).steps[0].state == state
    assert (finished(world, run).steps[0].attempts, reasons(run)) == (1, [])


def test_a_run_that_was_stored_is_never_reported_as_failed_to_start(world, monkeypatch):
    def no_files_left(*_):
        raise OSError("Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr(world.interpreter, "start", no_files_left)
        run = world.start(WORKFLOW)
    swept_after(world, minutes=6)
    assert finished(world, run).id == run.ref.id

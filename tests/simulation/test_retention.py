from dataclasses import replace
from datetime import timedelta

import pytest

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.maintenance import retention
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.queries import runs
from orchestrate.errors import Refused, Unavailable, WrongState
from orchestrate.store import keys
from orchestrate.store.runs import inbox
from tests.simulation.world import exited, new_world

MONTH = retention_from(None)
WORKFLOW = {
    "tasks": [
        {"id": "each", "foreach_from": "lists.range(40)", "foreach_template_task_id": "work"},
        {"id": "work", "command": "x"},
        {"id": "broken", "command": "x", "retry": {"attempts": 1}},
    ]
}


@pytest.fixture
def world():
    with new_world(lambda _run, step: exited(step.task == "broken", "x" * 2000)) as world:
        yield world


def ended_run(world):
    run = world.start(WORKFLOW)
    world.interpreter.run_ready()
    attempt = RunnerCalls(world.services, next(iter(world.containers.live.values())).lease)
    attempt.report({"sequence": 1, "log": "a line\n"})
    world.settle()
    return run


def everything_about(world, run):
    fresh = RunContext(world.services, run.ref)
    return (
        runs.view_run(fresh),
        list(runs.read_events(fresh, 3)),
        list(runs.read_logs(fresh, 0)),
    )


def rows_of(world, run):
    return sum(len(world.table.query(at, "").rows) for at in keys.archived_partitions(run.ref))


def test_an_old_run_leaves_the_table_and_still_opens(world):
    run = ended_run(world)
    before = everything_about(world, run)
    assert (len(before[0].steps), len(before[2])) == (42, 1)
    world.clock.now += MONTH - timedelta(minutes=1)
    archive_old_runs(world.services, MONTH)
    assert rows_of(world, run) > 200
    world.clock.now += timedelta(minutes=2)
    archive_old_runs(world.services, MONTH)
    assert (rows_of(world, run), list(inbox(world.table, "default"))) == (0, [])
    assert everything_about(world, run) == before
    with pytest.raises(WrongState, match="archived"):
        run_commands.retry(run, "test")


@pytest.mark.parametrize("writes", range(7))
def test_a_crash_while_archiving_loses_nothing(world, monkeypatch, writes):
    run = ended_run(world)
    before = everything_about(world, run)
    world.clock.now += 2 * MONTH
    transact, allowed = world.table.transact, iter(range(writes))

    def failing(actions):
        if next(allowed, None) is None:
            raise Unavailable("crashed")
        transact(actions)

    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        patch.setattr(world.table, "transact", failing)
        archive_old_runs(world.services, MONTH)
    assert everything_about(world, run) == before
    archive_old_runs(world.services, MONTH)
    assert (rows_of(world, run), everything_about(world, run)) == (0, before)


def test_runs_whose_clean_up_fails_hold_up_no_others(world, monkeypatch, caplog):
    runs = []
    for _ in range(3):
        runs.append(world.start({"tasks": [{"id": "a", "command": "x"}]}))
        world.settle()
        world.clock.now += timedelta(seconds=1)
    stuck = {run.ref.id for run in runs[:2]}

    class Volumes:
        def discard_volumes(self, _workspace, run):
            if run in stuck:
                raise Unavailable("stuck")

    services = replace(world.services, volumes=Volumes())
    monkeypatch.setattr(retention, "_RUNS_PER_PASS", 2)
    world.clock.now += 2 * MONTH
    for _ in range(2):
        archive_old_runs(services, MONTH)
    assert [bool(rows_of(world, run)) for run in runs] == [True, True, False]
    assert "in discard_volumes" in caplog.text
    stuck.clear()
    archive_old_runs(services, MONTH)
    assert not any(rows_of(world, run) for run in runs)


def test_a_retried_run_is_kept_from_its_new_end(world):
    run = ended_run(world)
    world.clock.now += MONTH / 2
    run_commands.retry(run, "test")
    world.settle()
    world.clock.now += MONTH * 0.75
    archive_old_runs(world.services, MONTH)
    assert run.store.run().archive is None


@pytest.mark.parametrize("days", ["0", "-1", "1.5", "a week"])
def test_a_bad_retention_is_refused(days):
    with pytest.raises(Refused, match="whole number"):
        retention_from(days)

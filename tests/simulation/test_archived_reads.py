"""An archived run reads as it did before, whichever path is the first to read it."""

import json
from datetime import timedelta

import pytest

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.queries import artifacts, runs
from orchestrate.model.records import ROOT_SCOPE
from orchestrate.store import keys
from orchestrate.store.ids import step_id_for
from tests.simulation.world import call, exited, new_world

DAY = retention_from("1")
WORKFLOW = {
    "tasks": [
        {"id": "first", "command": "x", "budget": {"tokens": 100}, "next_task": "each"},
        {"id": "each", "foreach_from": "lists.range(2)", "foreach_template_task_id": "work"},
        {"id": "work", "command": "x"},
    ]
}
FIRST, EACH = (step_id_for(ROOT_SCOPE, task, 1) for task in ("first", "each"))
READS = {
    "step": lambda run: run.store.step(FIRST),
    "steps": lambda run: run.store.steps([FIRST, EACH])[1],
    "all steps": lambda run: list(run.store.all_steps()),
    "ledger": lambda run: run.store.ledger(ROOT_SCOPE),
    "ledgers so far": lambda run: run.store.existing_ledgers([ROOT_SCOPE]),
    "tally": lambda run: run.store.tally(EACH),
    "counted usage": lambda run: run.store.was_counted(f"usage/{FIRST}/1/spend"),
    "account": lambda run: run.store.agent_records.account(ROOT_SCOPE, "first").spending.tokens,
    "note": lambda run: run.store.agent_records.note("first/colour"),
    "last cursor": lambda run: run.store.events.last(),
    "events": lambda run: list(runs.read_events(run, 0)),
    "logs": lambda run: list(runs.read_logs(run, 0)),
    "steps in order": lambda run: list(runs.steps_in_order(run)),
    "view": runs.view_run,
    "artifacts": lambda run: [at for _, at in artifacts.list_artifacts(run, None) if at],
}


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0)) as world:
        yield world


def start(world):
    run = world.start(WORKFLOW)
    world.interpreter.run_ready()
    return run


def finish(world):
    attempt = RunnerCalls(world.services, next(iter(world.containers.live.values())).lease)
    attempt.begin()
    attempt.report({"sequence": 1, "log": "a line\n"})
    call(attempt, "write", "put", "colour", "red")
    call(attempt, "spend", "usage", tokens="5")
    artifact = {"path": "a.txt", "size": 1, "sha256": "0" * 64, "executable": False}
    manifest = json.dumps([artifact]).encode()
    attempt.finish(exited(0) | {"artifacts": attempt.upload(manifest)})
    world.settle()


def archive(world, run):
    world.clock.now += DAY
    archive_old_runs(world.services, DAY)
    assert not any(world.table.query(at, "").rows for at in keys.archived_partitions(run.ref))


@pytest.mark.parametrize("loaded", ["after archiving", "after its end", "while it ran"])
def test_each_path_reads_an_archived_run_first(world, loaded):
    run = start(world)
    readers = {name: RunContext(world.services, run.ref) for name in READS}
    if loaded == "while it ran":
        assert not any(reader.store.run().state.final for reader in readers.values())
    finish(world)
    if loaded == "after its end":
        assert all(reader.store.run().state.final for reader in readers.values())
    runs.view_run(run)  # numbers the events
    before = {name: read(run) for name, read in READS.items()}
    assert [name for name, value in before.items() if not value] == []
    archive(world, run)
    assert {name: read(readers[name]) for name, read in READS.items()} == before


@pytest.mark.parametrize(("age", "checks"), [(timedelta(hours=11), 0), (40 * DAY, 1)])
def test_a_live_run_is_checked_for_an_archive_only_when_old_and_then_once(
    world, monkeypatch, age, checks
):
    run = RunContext(world.services, start(world).ref)
    world.clock.now += age
    get, asked = world.table.get, []
    monkeypatch.setattr(world.table, "get", lambda key: asked.append(key) or get(key))
    for _ in range(3):
        assert (run.store.tally(EACH), run.store.steps([EACH])) == (None, [None])
        assert list(runs.read_events(run, 0))
    assert asked.count(keys.run(run.ref)) == checks

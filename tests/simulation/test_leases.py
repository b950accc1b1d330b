"""A runner's writes count once, and only while it holds the lease."""

import pytest

from orchestrate.engine.queries import runs
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import Refused
from orchestrate.ports import Put, Row
from orchestrate.store import keys
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import exited, new_world

WORKFLOW = {
    "tasks": [
        {"id": "work", "command": "x", "retry": {"delay": 0}, "next_task": "after"},
        {"id": "after", "command": "x"},
    ]
}


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0), seed=1) as world:
        yield world


def test_an_earlier_attempt_cannot_write(world):
    run = world.start(WORKFLOW)
    first, _ = world.begin_attempt()
    first.finish(exited(1))
    second, _ = world.begin_attempt()
    for call in (
        first.begin,
        lambda: first.report({"sequence": 9}),
        lambda: first.finish(exited(0)),
    ):
        with pytest.raises(LeaseLost):
            call()
    second.finish(exited(0, "the second"))
    second.finish(exited(0, "told again"))
    assert runs.view_run(run).steps[0].result == "the second"


def test_a_repeated_report_counts_once(world):
    run = world.start(WORKFLOW)
    attempt, _ = world.begin_attempt()
    for sequence in (1, 1, 2, 1):
        attempt.report({"sequence": sequence, "log": f"{sequence}" * 2000})
    chunks = [(chunk.cursor, chunk.text) for chunk in runs.read_logs(run, 0)]
    assert chunks == [(1, "1" * 2000), (2, "2" * 2000)]


def test_a_cancelled_attempt_changes_nothing_and_every_execution_ends(world):
    run = world.start(WORKFLOW)
    attempt, _ = world.begin_attempt()
    cancel_run(run)
    with pytest.raises(LeaseLost):
        attempt.report({"sequence": 1})
    attempt.finish(exited(0, "too late"))
    world.settle()
    view = runs.view_run(run)
    assert (view.state, world.interpreter.running) == ("cancelled", 0)
    assert [(step.state, step.result) for step in view.steps] == [("cancelled", None)]


def test_a_record_of_a_later_format_is_refused_by_name(world):
    run = world.start(WORKFLOW)
    world.table.transact([Put(Row(keys.run(run.ref), 2, '{"format":12,"other":"shape"}'))])
    with pytest.raises(Refused, match=r"format 12.*Upgrade"):
        runs.view_run(run)

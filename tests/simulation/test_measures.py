"""The metrics' counters are exact, and a scrape's cost is that of the unfinished work."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

import pytest

from orchestrate.api.exposition import MOST_NAMES, exposition_of
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries.metrics import measure
from orchestrate.rules.reporting.step_counts import StepCounts
from orchestrate.store.totals import read_totals
from tests.simulation.world import Twice, exited, new_world

FINE = {"tasks": [{"id": "fine", "command": "true"}]}
BROKEN = {"tasks": [{"id": "broken", "command": "false"}]}


@pytest.fixture
def world():
    with new_world(lambda _run, step: exited(step.task == "broken"), delivery=Twice) as world:
        yield world


def test_an_event_counts_once_even_if_two_collect_it_at_once(world, monkeypatch):
    runs = [world.start(workflow) for workflow in (FINE, FINE, BROKEN)]
    world.settle()
    transact = world.table.transact

    def overtaken(actions):
        monkeypatch.setattr(world.table, "transact", transact)
        run.store.events.collect()
        transact(actions)

    for run in runs:
        monkeypatch.setattr(world.table, "transact", overtaken)
        run.store.events.collect()
    totals = read_totals(world.table, "default")
    assert totals.ended_runs == {"completed": 2, "failed": 1}
    assert totals.failed_attempts == {"failed": 3}


def test_a_scrape_reads_no_more_for_runs_that_have_ended(world, monkeypatch):
    def reads():
        calls = []
        with monkeypatch.context() as patch:
            for name in ("get", "get_many", "query"):
                read = getattr(world.table, name)
                patch.setattr(
                    world.table, name, lambda *a, read=read, **k: calls.append(a) or read(*a, **k)
                )
            measure(world.services, "default")
        return calls

    before = reads()
    for _ in range(3):
        world.start(FINE)
    world.settle()
    assert reads() == before


def test_the_sweep_counts_a_stale_attempt_before_it_stops_it(world):
    run = world.start(FINE)
    world.interpreter.run_ready()
    RunnerCalls(world.services, next(iter(world.containers.live.values())).lease).begin()
    world.clock.now += timedelta(minutes=4)
    assert measure(world.services, "default").step_counts.stale == 1
    sweep(world.services, [run.ref], step_counts=(step_counts := StepCounts()))
    assert (step_counts.stale, measure(world.services, "default").step_counts.stale) == (1, 0)


def test_agents_past_the_limit_share_a_series(world):
    step_counts = StepCounts(queued=Counter(f"agent-{n}" for n in range(MOST_NAMES + 7)))
    text = exposition_of(replace(measure(world.services, "default"), step_counts=step_counts))
    assert text.count("orchestrate_queue_depth{") == MOST_NAMES + 1
    assert 'orchestrate_queue_depth{agent="(other)"} 7.0' in text

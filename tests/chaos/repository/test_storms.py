"""CHAOS_SEEDS=FIRST:LAST chooses the seeds. A failure's name has the seed that repeats it."""

import os

import pytest

from orchestrate.engine.attempts import runner_calls
from orchestrate.engine.repository import needs
from orchestrate.engine.steps import after_change, joining, repository_steps
from orchestrate.engine.steps.step_work import go_on_from_work, record_work
from orchestrate.model.checkouts import Handover
from orchestrate.model.records import Step
from orchestrate.model.states import StepState
from tests.chaos.repository.checks import check
from tests.chaos.repository.storm import MEDDLING, RepositoryStorm
from tests.chaos.storm import LOSSES

SEEDS = range(*map(int, os.environ.get("CHAOS_SEEDS", "0:150").split(":")))
pytestmark = pytest.mark.usefixtures("unhurried")


def weather(seed):
    with RepositoryStorm.blown(seed) as storm:
        check(storm)
        return {*storm.faults, *(name for run in storm.runs for name in features_of(run))}


def features_of(run):
    if run.store.run().repository.awaits:
        yield "final merge"
    for step in run.store.all_steps():
        if step.state == "completed":
            yield step.role or step.kind
            yield from ["later turn"] * (step.turn > 1)
            yield from ["checkout"] * bool(step.kind == "task" and run.task(step).checkout)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_begins_at_the_right_work_and_none_is_lost(seed):
    weather(seed)


def test_every_feature_and_every_kind_of_fault_occurs():
    missing = {*LOSSES, *MEDDLING, "final merge", "later turn", "checkout", "group", "foreach"}
    missing |= {"plan", "setup", "merge", "resolver", "helper", "verifier"}
    for seed in range(100):
        missing -= weather(seed) if missing else set()
    assert missing == set()


def noticed(complaint):
    with pytest.raises(AssertionError, match=complaint):
        list(map(weather, range(0, 100, 2)))


def test_it_notices_when_a_join_drops_a_child_s_work(monkeypatch):
    def all_but_the_first(*arguments):
        whole = work_of_children(*arguments)
        return Handover(heads=whole.heads[1:] or whole.heads, apart=whole.apart)

    work_of_children = joining.work_of_children
    monkeypatch.setattr(joining, "work_of_children", all_but_the_first)
    noticed("began at the wrong work|lacks the work|work is lost")


def test_it_notices_when_a_failed_attempt_s_work_is_carried_on(monkeypatch):
    def record_and_keep(run, change, record):
        record_work(run, change, record)
        go_on_from_work(change)

    monkeypatch.setattr(runner_calls, "record_work", record_and_keep)
    noticed("did not begin clean")


def test_it_notices_when_setup_runs_a_second_time(monkeypatch):
    def due_after_any_retry(step, record):
        is_stale = step.work.generation < record.repository.retried_in
        return is_due_again(step, record) or (step.role == "setup" and step.over and is_stale)

    def finished_unless_due(run, need):
        found = finished(run, need)
        is_due = isinstance(found, Step) and due_after_any_retry(found, run.store.run())
        return need if is_due else found

    finished, is_due_again = needs.finished, needs.is_due_again
    monkeypatch.setattr(needs, "finished", finished_unless_due)
    monkeypatch.setattr(repository_steps, "is_due_again", due_after_any_retry)
    noticed("ran again")


def test_a_merge_that_was_asked_for_and_never_created_is_made_up_for(monkeypatch):
    lost = set()

    def lose_the_first_request(run, need, asker):
        if need.role != "merge" or (run.ref.id, need.step) in lost:
            return provide(run, need, asker)
        lost.add((run.ref.id, need.step))
        return asker.model_copy(update={"state": StepState.PENDING})

    provide = after_change.provide
    monkeypatch.setattr(after_change, "provide", lose_the_first_request)
    monkeypatch.setattr("tests.chaos.storm._MOST_MOVES", 5000)
    monkeypatch.setattr(RepositoryStorm, "strikes", lambda *_: False)  # a fault could rescue it
    for seed in range(2, 26, 2):
        with RepositoryStorm.blown(seed) as storm:
            assert all(run.store.run().state.final for run in storm.runs)
    assert lost

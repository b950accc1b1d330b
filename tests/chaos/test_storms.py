"""CHAOS_SEEDS=FIRST:LAST chooses the seeds. A failure's name has the seed that repeats it."""

import os
from collections import Counter

import pytest

from orchestrate.engine import coordinator
from orchestrate.engine.attempts import dispatch, runner_calls
from orchestrate.engine.control import approvals
from orchestrate.engine.core.task_tokens import answer_for
from tests.chaos.storm import LOSSES, NUISANCES, Storm
from tests.chaos.watch import check

SEEDS = range(*map(int, os.environ.get("CHAOS_SEEDS", "0:300").split(":")))
pytestmark = pytest.mark.usefixtures("unhurried")


def weather(seed):
    with Storm.blown(seed) as storm:
        check(storm, LOSSES)
    return storm.faults


@pytest.mark.parametrize("seed", SEEDS)
def test_every_run_ends_true(seed):
    weather(seed)


def test_every_kind_of_fault_occurs():
    faults = sum(map(weather, range(30)), Counter())
    assert set(faults) == {*LOSSES, *NUISANCES, "stale holder returned"}


def test_it_notices_when_the_epoch_is_not_checked(monkeypatch):
    monkeypatch.setattr(runner_calls.RunnerCalls, "_has_own_epoch", lambda _self, _step: True)
    with pytest.raises(AssertionError, match="stale holder"):
        list(map(weather, range(60)))


def test_it_notices_when_a_decision_s_wait_is_not_checked(monkeypatch):
    def any_wait(run, verb, step, _wait):
        return waits_to_decide(run, verb, step, None)

    waits_to_decide = approvals.waits_to_decide
    monkeypatch.setattr(approvals, "waits_to_decide", any_wait)
    with pytest.raises(AssertionError, match="a wait that it did not name"):
        list(map(weather, range(20)))


def test_it_notices_when_a_stored_token_is_not_followed_by_a_second_look(monkeypatch):
    def store_only(run, step_id, token):
        step = run.change_step(step_id, lambda it: it.set(waiters=(*it.record.waiters, token)))
        missed.append(answer_for(step) is not None)

    missed = []
    for caller in (coordinator, dispatch):
        monkeypatch.setattr(caller, "wait_on", store_only)
    with pytest.raises(AssertionError, match="wake-up was lost"):
        list(map(weather, range(0, 180, 3)))
    assert any(missed)

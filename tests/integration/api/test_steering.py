"""Steering and the inbox, through the client."""

import pytest

from orchestrate.client import NotFound, WrongState


def failed_once(api, **fields):
    run = api.start({"tasks": [{"id": "work", "command": "x", "retry": {"attempts": 1}, **fields}]})
    [lease] = api.launched()
    api.finish(lease, 1)
    api.launched()
    return run


def test_the_inbox_lists_what_waits_first_and_each_verb_clears_it(api):
    client = api.client()
    waiting = failed_once(api, escalation={"reason": "Which row?", "wait": True})
    failed = {failed_once(api), failed_once(api)}
    entries = api.items("/inbox", limit=1)
    assert (entries[0]["run"], {at["run"] for at in entries[1:]}) == (waiting, failed)
    assert entries[0]["escalation"]["reason"] == "Which row?"
    wait = entries[0]["waits_for"]["id"]
    assert entries[0]["command"] == f"orchestrate retry {waiting} --step work --wait {wait}"
    assert all(entry["container"] and entry["agent"] for entry in entries)
    assert client.waits_for_a_person(waiting)

    dismissed, retried = failed
    with pytest.raises(WrongState):
        client.dismiss(waiting)
    with pytest.raises(WrongState):
        client.reject(dismissed)
    client.dismiss(dismissed, step="work")
    client.retry(retried, prompt="Again.")
    client.reject(waiting, reason="No such sheet.")
    assert [lease.run for lease in api.launched()] == [retried]
    assert list(client.inbox()) == []
    run = client.run(waiting)
    assert (run.state, run.steps[0].failure) == ("failed", "rejected")
    assert run.steps[0].escalation.reason == "No such sheet."


def test_a_retry_that_has_yet_to_be_carried_out_is_no_wait(api):
    asks = {"id": "asks", "command": "x", "retry": {"attempts": 1}, "escalation": {"wait": True}}
    run, client = api.start({"tasks": [asks, {"id": "aside", "command": "x"}]}), api.client()
    for lease in api.launched():
        api.finish(lease, int(lease.step.startswith("asks")))
    api.launched()
    assert client.waits_for_a_person(run)
    client.retry(run, step="aside")
    assert not client.waits_for_a_person(run)
    [lease] = api.launched()
    api.finish(lease)
    api.launched()
    assert client.waits_for_a_person(run)


def test_pausing_before_the_start_and_cancelling_one_step(api):
    client = api.client()
    run = api.start({"tasks": [{"id": name, "command": "x"} for name in ("one", "two")]})
    assert client.pause(run).state == "paused"
    assert api.launched() == []
    assert client.waits_for_a_person(run)
    client.resume(run)
    assert len(api.launched()) == 2
    with pytest.raises(NotFound):
        client.cancel(run, step="three")
    client.cancel(run, step="one")
    assert {at.task: at.state for at in client.steps(run)} == {
        "one": "cancelled",
        "two": "assigned",
    }

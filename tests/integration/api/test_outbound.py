"""Deliveries to a receiver on a loopback port. The tests play the event log and the sweep."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.notifications.deliveries import queue_deliveries
from orchestrate.engine.notifications.http_post import post
from orchestrate.engine.notifications.sender import send_due
from orchestrate.model.records import RunRef
from orchestrate.rules.webhooks.addresses import allowed_by
from tests.integration.api.receiver import SECRET, receiving
from tests.integration.api.rig import problem

LOOPBACK = allowed_by("127.0.0.1")


@pytest.fixture
def receiver():
    with receiving() as receiver:
        yield receiver


def finished_run(api, url, **fields):
    api("POST", "/secrets", {"id": "HOOK", "value": SECRET})
    reply = api("PUT", "/webhooks/out", {"url": url, "secret": "HOOK", **fields})
    assert reply.status_code == 200, reply.text
    run = load_run(api.services, RunRef("default", api.start()))
    queue_deliveries(run)
    api.finish(*api.launched())
    api.launched()
    queue_deliveries(run)
    return run


def test_each_wanted_event_arrives_once_and_signed(api, receiver):
    run = finished_run(api, receiver.url, events=["run_*", "task_completed"])
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: send_due(api.services, LOOPBACK), range(3)))
    queue_deliveries(run)
    send_due(api.services, LOOPBACK)
    messages = sorted(receiver.verified(), key=lambda message: message["data"]["cursor"])
    types = ["run_created", "run_started", "task_completed", "run_completed"]
    assert [message["type"] for message in messages] == types
    assert {message["data"]["run"] for message in messages} == {run.ref.id}
    assert api.items("/webhook-deliveries") == []


def test_a_delivery_is_retried_then_kept_and_can_be_sent_again(api, receiver):
    receiver.status = 500
    finished_run(api, receiver.url)
    send_due(api.services, LOOPBACK)
    [waiting] = api.items("/webhook-deliveries")
    assert (waiting["state"], waiting["error"]) == ("pending", "It answered 500.")
    for _ in range(12):
        api.ahead += timedelta(hours=12)
        send_due(api.services, LOOPBACK)
    [kept] = api.items("/webhook-deliveries")
    assert (kept["state"], kept["attempts"], len(receiver.requests)) == ("failed", 9, 9)
    receiver.status = 200
    assert api("POST", f"/webhook-deliveries/{kept['id']}/resend").status_code == 202
    send_due(api.services, LOOPBACK)
    assert [headers["webhook-id"] for headers, _ in receiver.requests] == [kept["id"]] * 10
    problem(api("POST", f"/webhook-deliveries/{kept['id']}/resend"), 404)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"])
def test_loopback_is_refused_however_it_is_written(api, receiver, host):
    finished_run(api, f"http://{host}:{receiver.server_port}/")
    send_due(api.services, ())
    [kept] = api.items("/webhook-deliveries")
    assert kept["state"] == "failed"
    assert "ORCHESTRATE_ALLOW_PRIVATE_WEBHOOKS" in kept["error"]
    assert receiver.requests == []
    assert api("DELETE", f"/webhook-deliveries/{kept['id']}").status_code == 204
    assert api.items("/webhook-deliveries") == []


def test_a_redirect_is_not_followed(receiver):
    receiver.status = 307
    assert "No redirect is followed" in post(receiver.url, {}, b"{}", LOOPBACK).reason
    assert len(receiver.requests) == 1


def test_a_receiver_that_answers_byte_by_byte_is_cut_off(receiver):
    assert "did not answer" in post(f"{receiver.url}/slow", {}, b"{}", LOOPBACK, 0.2).reason


def test_a_delivery_that_breaks_holds_up_no_other(api, receiver, monkeypatch, caplog):
    finished_run(api, receiver.url, events=["run_created", "run_completed"])
    get, errors = api.services.secrets.get, [RuntimeError("broken")]

    def breaking_once(workspace, name):
        if errors:
            raise errors.pop()
        return get(workspace, name)

    monkeypatch.setattr(api.services.secrets, "get", breaking_once)
    send_due(api.services, LOOPBACK)
    assert len(list(receiver.verified())) == 1
    assert "in breaking_once" in caplog.text
    assert SECRET not in caplog.text

"""Runs that a signed request, an event or a trigger starts."""

import hmac
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest

from orchestrate.engine.triggers.events import take_event
from tests.integration.api.receiver import SECRET, signed
from tests.integration.api.rig import problem

PAID = {"source": ["shop"], "detail-type": ["Paid"], "detail": {"total": [{"numeric": [">", 9]}]}}
WEBHOOKS = [
    {"id": "orders", "target": "work", "secret": "HOOK", "input": {"shop": "main", "n": 0}},
    {"id": "push", "type": "github", "target": "work", "secret": "HOOK"},
    {"id": "paid", "target": "work", "event": "Paid"},
    {"id": "large", "target": "work", "event": PAID, "input_key": "order"},
]


@pytest.fixture(autouse=True)
def stored(api):
    api("POST", "/secrets", {"id": "HOOK", "value": SECRET})
    document = {"tasks": [{"id": "work", "command": "x"}], "webhooks": WEBHOOKS}
    assert api("POST", "/apply", {"documents": [document]}).status_code == 200


def send(api, body, headers, path="default/orders"):
    return api.http.post(f"/api/v1/hooks/{path}", content=body, headers=headers)


def from_github(api, body, delivery="one", event="push", secret=SECRET):
    signature = hmac.digest(secret.encode(), body.encode(), "sha256").hex()
    headers = {"X-Hub-Signature-256": f"sha256={signature}", "X-GitHub-Event": event}
    return send(api, body, headers | {"X-GitHub-Delivery": delivery}, "default/push")


def inputs(api):
    found = [api("GET", f"/runs/{run['id']}").json()["input"] for run in api.items("/runs")]
    return sorted(found, key=json.dumps)


@pytest.mark.parametrize(
    ("body", "media_type", "given"),
    [
        ('{ "n": 1,\r\n"é": true }', "application/json", {"n": 1, "é": True}),
        ('{"n": 1}', "application/x-www-form-urlencoded", {"n": 1}),
        ("n=1&to=a+b", "application/x-www-form-urlencoded", {"n": "1", "to": "a b"}),
        ("[1]", "application/json", {"payload": [1]}),
        ("plain words", "text/plain", {"payload": "plain words"}),
        ("", "application/json", {}),
    ],
)
def test_the_payload_becomes_the_input(api, body, media_type, given):
    reply = send(api, body, signed(body) | {"Content-Type": media_type})
    assert reply.json()["status"] == "started"
    assert inputs(api) == [{"shop": "main", "n": 0} | given]


def test_deliveries_that_race_start_one_run(api):
    with ThreadPoolExecutor(6) as pool:
        replies = list(pool.map(lambda _: send(api, "{}", signed("{}")).json(), range(6)))
    [run] = api.items("/runs")
    assert {reply["run"] for reply in replies} == {run["id"]}
    assert send(api, "{}", signed("{}")).json() == {"status": "duplicate", "run": run["id"]}
    assert send(api, "{}", signed("{}", "msg_2")).json()["status"] == "started"


def test_only_a_fresh_signature_of_these_bytes_is_taken(api):
    now, beyond = datetime.now(UTC), timedelta(minutes=10)
    for headers in (
        {},
        signed("{ }"),
        signed("{}", secret="whsec_b3RoZXI="),
        signed("{}") | {"webhook-id": "another"},
        signed("{}") | {"webhook-signature": "v1,é".encode("latin-1")},
        signed("{}", at=now - beyond),
        signed("{}", at=now + beyond),
    ):
        problem(send(api, "{}", headers), 401)
    problem(from_github(api, "{}", secret="other"), 401)
    for path in ("other/orders", "default/paid", "default/none", "a%23b/orders"):
        problem(send(api, "{}", signed("{}"), path), 404)
    assert inputs(api) == []
    rotating = signed("{}")
    rotating["webhook-signature"] = "v1,b2xk " + rotating["webhook-signature"]
    assert send(api, "{}", rotating).status_code == 200


@pytest.mark.parametrize(
    ("body", "status"),
    [("{", 422), ("[" * 200 + "]" * 200, 422), ('{"a": "\\ud800"}', 422), (" " * 3_000_000, 413)],
    ids=range(4),
)
def test_a_payload_that_no_run_could_have_is_refused(api, body, status):
    problem(send(api, body, signed(body) | {"Content-Type": "application/json"}), status)


def test_github_deliveries_are_known_by_their_body_and_by_their_id(api):
    first = from_github(api, '{"ref": "main"}').json()
    repeated = {"status": "duplicate", "run": first["run"]}
    assert from_github(api, '{"ref": "main"}', "a new id").json() == repeated
    assert from_github(api, '{"ref": "other"}').json() == repeated
    from_github(api, urlencode({"payload": '{"ref": "a form"}'}), "two")
    for event in ("ping", "push"):
        assert from_github(api, '{"zen": "x", "hook_id": 1}', "3", event).json()["status"] == "ping"
    assert inputs(api) == [{"ref": "a form"}, {"ref": "main"}]


def test_an_event_starts_each_bound_target_once(api):
    def event(id_, **detail):
        take_event(
            api.services, {"id": id_, "source": "shop", "detail-type": "Paid", "detail": detail}
        )

    for _ in range(2):
        event("1", total=10)
    event("2", total=1)
    event("3", total=10, orchestrate_workspace="other")
    assert inputs(api) == [{"order": {"total": 10}}, {"total": 10}, {"total": 1}]


def test_a_trigger_names_an_event_or_a_webhook(api):
    body, once = {"name": "Paid", "data": {"total": 10}}, {"Idempotency-Key": "one"}
    for _ in range(2):
        assert len(api("POST", "/triggers", body, headers=once).json()["runs"]) == 2
    assert len(api("POST", "/triggers", {"name": "orders"}).json()["runs"]) == 1
    assert len(inputs(api)) == 3
    assert "'orders'" in problem(api("POST", "/triggers", {"name": "order"}), 404)["detail"]


def test_what_a_webhook_uses_cannot_be_deleted(api):
    assert "webhook 'orders'" in problem(api("DELETE", "/secrets/HOOK"), 409)["detail"]
    problem(api("DELETE", "/tasks/work"), 409)


def test_a_webhook_shows_its_url_and_can_be_stored_again_as_shown(api):
    shown = api("GET", "/webhooks/orders").json()
    assert shown["url"] == "/api/v1/hooks/default/orders"
    assert api("PUT", "/webhooks/orders", shown).json() == shown
    assert shown in api.items("/webhooks")

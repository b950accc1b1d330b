from dataclasses import replace

import pytest

from tests.integration.api.rig import problem

VALUE = "made-up-value-4711"


def test_a_secret_is_stored_replaced_and_deleted_and_never_shown(api):
    replies = [api("POST", "/secrets", {"id": "KEY", "value": "first"})]
    replies += [api("PUT", "/secrets/KEY", {"value": VALUE})]
    replies += [api("GET", "/secrets/KEY"), api("GET", "/secrets")]
    assert [reply.status_code for reply in replies] == [201, 200, 200, 200]
    assert api.services.secrets.get("default", "KEY") == VALUE
    assert not any(VALUE in reply.text for reply in replies)
    stored = b"".join(path.read_bytes() for path in api.folder.rglob("*") if path.is_file())
    assert VALUE.encode() not in stored
    problem(api("GET", "/secrets/KEY", by=api.key("admin", "other")), 404)
    assert api("DELETE", "/secrets/KEY").status_code == 204
    assert api.services.secrets.get("default", "KEY") is None
    problem(api("PUT", "/secrets/KEY", {"value": VALUE}), 404)


def test_creating_twice_is_refused_unless_it_is_a_replay(api):
    body, once = {"id": "KEY", "value": VALUE}, {"Idempotency-Key": "one"}
    first = api("POST", "/secrets", body, headers=once)
    assert api("POST", "/secrets", body, headers=once).json() == first.json()
    assert "secret update" in problem(api("POST", "/secrets", body | {"value": "x"}), 409)["detail"]
    assert api.services.secrets.get("default", "KEY") == VALUE


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("a/b", VALUE, "cannot name"),
        ("clé", VALUE, "cannot name"),
        ("KEY", "", "empty"),
        ("KEY", VALUE + "\0", "NUL"),
        ("KEY", VALUE * 4000, "64 KiB"),
        ("KEY", [VALUE], "string"),
    ],
    ids=range(6),
)
def test_a_refusal_does_not_quote_the_value(api, name, value, cause):
    reply = api("POST", "/secrets", {"id": name, "value": value})
    assert cause in problem(reply, 422)["detail"]
    assert VALUE not in reply.text
    assert api.items("/secrets") == []


def test_a_run_whose_key_is_lost_fails_with_the_remedy_and_is_retried_once_it_is_back(api):
    workflow = {"sensitive": ["pin"], "tasks": [{"id": "a", "command": "x"}]}
    run, key = api.start(workflow, input={"pin": "4821"}), api.folder / "secrets.key"
    lost = key.read_text()
    key.unlink()
    api.services = replace(api.services)  # a new process, which has not read the key
    assert api.launched() == []
    assert "Restore secrets.key" in api("GET", f"/runs/{run}").json()["error"]
    api.start(workflow, input={"pin": "4821"})
    [new] = api.launched()

    key.write_text(lost)
    api.services = replace(api.services)
    assert api("POST", f"/runs/{run}/retry", {}).is_success
    for lease in (new, *api.launched()):
        api.finish(lease)
    api.launched()
    assert [at["state"] for at in api.items("/runs")] == ["completed"] * 2

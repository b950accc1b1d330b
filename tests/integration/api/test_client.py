import json
from pathlib import Path

import httpx
import pytest

from orchestrate.client import (
    Client,
    Forbidden,
    NotFound,
    Refused,
    Unauthenticated,
    Unavailable,
    WrongState,
)
from tests.integration.api.scripted import HANG_UP, scripted

BASE = "/_aws/execute-api/abc/$default"
RUN = {
    "id": "r", "name": None, "state": "pending", "error": None,
    "created_at": "2027-01-05T09:00:00.000Z", "completed_at": None,
}  # fmt: skip


@pytest.fixture
def gateway(monkeypatch):
    with scripted() as script, Client(f"{script.url}{BASE}/", "secret") as script.client:
        script.pauses = []
        monkeypatch.setattr("orchestrate.client.connection.time.sleep", script.pauses.append)
        yield script


def test_a_creation_is_tried_again_under_one_idempotency_key(gateway):
    gateway.replies += [(429, {}), (502, b""), HANG_UP, (503, {}), (504, {}), (201, RUN)]
    assert gateway.client.start({}).id == "r"
    assert {request.path for request in gateway.requests} == {f"{BASE}/api/v1/runs"}
    [key] = {request.headers["Idempotency-Key"] for request in gateway.requests}
    assert key
    assert gateway.pauses == sorted(gateway.pauses)


@pytest.mark.parametrize(
    ("replies", "error", "words"),
    [
        ([HANG_UP] * 6, Unavailable, "Cannot reach"),
        ([(503, {"message": "Service Unavailable"})] * 6, Unavailable, "503"),
        ([(404, b"<html>")], Refused, "Check the URL"),
        ([(200, b"<html>")], Refused, "Check the URL"),
        ([(302, b"", {"Location": "/elsewhere"})], Refused, "302"),
    ],
)
def test_an_answer_that_is_not_the_apis(gateway, replies, error, words):
    gateway.replies += replies
    with pytest.raises(error, match=words):
        gateway.client.whoami()
    assert len(gateway.requests) == len(replies)


def test_a_signed_url_keeps_its_query_and_never_gets_the_bearer(gateway):
    signed = "/blob?X-Amz-Credential=a%2Fb&X-Amz-Signature=c"
    upload = {"url": gateway.url + signed, "headers": {"x-checksum": "sum"}}
    run = RUN | {"input": {}, "result_url": gateway.url + signed, "steps": [], "next_cursor": None}
    gateway.replies += [(200, upload), (200, b""), (201, RUN), (200, run), (200, "whole")]
    gateway.client.start({}, files=b"archive")
    assert gateway.client.run("r").result == "whole"
    put, get = (request for request in gateway.requests if request.path == signed)
    assert (put.body, put.headers["x-checksum"]) == (b"archive", "sum")
    assert "Authorization" not in [*put.headers, *get.headers]


def test_an_empty_page_is_not_the_end(gateway):
    gateway.replies += [
        (200, {"items": [], "next_cursor": "c"}),
        (200, {"items": [RUN], "next_cursor": None}),
    ]
    assert [run.id for run in gateway.client.runs("pending")] == ["r"]
    assert gateway.requests[1].path.endswith("?state=pending&cursor=c")


@pytest.mark.parametrize("url", ["", "localhost:1", "ftp://localhost", "http://", "http://a:b"])
def test_a_bad_url(url):
    with pytest.raises(Refused, match="URL"):
        Client(url, "secret")


def test_errors_are_typed(api):
    for token, error in (("wrong", Unauthenticated), (api.key("viewer").token, Forbidden)):
        with Client(api.url, token) as client, pytest.raises(error):
            client.create_key("admin")
    client = api.client()
    for run in ("nothing", "", "..", "a/steps"):
        with pytest.raises(NotFound):
            client.run(run)


def test_start_and_apply_take_the_path_of_a_file(api, tmp_path):
    client, file = api.client(), tmp_path / "w.yaml"
    client.create_definition("agent", {"id": "stored", "command": "cat"})
    (tmp_path / "p.md").write_text("{{ input.n }} {{ inputs.n }}")
    file.write_text(
        "input: {n: 1}\nfiles: p.md\ntasks: [{id: a, agent: stored, prompt_file: p.md}]"
    )
    with pytest.warns(UserWarning, match="w.yaml:3: .*stays as typed"):
        run = client.run(client.start(str(file), {"n": 2}).id)
    assert (run.name, run.input) == ("w", {"n": 2})
    [warning] = client.apply(file).warnings
    assert warning.startswith(f"{file}:3: ")
    assert client.definition("workflow", "w").fields["files"]


def test_a_posted_workflows_warnings_are_events_of_its_run(api):
    client = api.client()
    run = client.start({"tasks": [{"id": "a", "command": "echo {{ result }}"}]})
    [warning] = [event for event in client.events(run.id) if event.type == "run_warning"]
    assert warning.data["message"].startswith("tasks[0].command: task 'a': `{{ result }}`")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda client: client.start("nightly"), "no file 'nightly'.*start_stored"),
        (lambda client: client.start("tasks:\n- id: a"), "a workflow's text"),
        (lambda client: client.start([{"id": "a"}]), "workflow cannot be of the type list"),
        (lambda client: client.start({}, "city=Oslo"), "input cannot be of the type str"),
        (lambda client: client.start({}, files=Path("src")), "bytes of a tar.gz"),
        (lambda client: client.start_stored({"tasks": []}), "call start"),
        (lambda client: client.start_stored("a", "city=Oslo"), "Pass a dict"),
        (lambda client: client.apply(["gone.yaml"]), "no file 'gone.yaml'"),
        (lambda client: client.apply([{}, "w.yaml"]), "only paths"),
        (lambda client: client.create_definition("task", "t.yaml"), "call apply"),
        (lambda client: client.upload("src.tar.gz"), "Pass bytes"),
        (lambda client: client.wait(RUN), "the `id` of a run"),
    ],
)
def test_an_argument_of_the_wrong_kind(gateway, call, words):
    with pytest.raises(Refused, match=words):
        call(gateway.client)
    assert not gateway.requests


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('```json\n{"workflow": {}}\n```', "line 1: '```json' is a Markdown code fence"),
        ('{\n// a run\n"workflow": {}}', "line 2: '// a run' is a comment"),
        ('{\n\xa0"workflow": {}}', "line 2: column 1 has a no-break space"),
    ],
)
def test_json_that_was_damaged_by_copying(api, body, cause):
    headers = {"Authorization": f"Bearer {api.key('operator').token}"}
    url, upload = f"{api.url}/api/v1/runs", api.client().upload(body.encode())
    for sent in ({"content": body}, {"json": {"workflow_upload": upload}}):
        assert cause in httpx.post(url, headers=headers, **sent).json()["detail"]


def inbox_with(**wait):
    waits_for = {"kind": "before", "text": "May it start?", **wait}
    entry = {"at": RUN["created_at"], "state": "awaiting_human", "waits_for": waits_for}
    items = [entry | {"run": run, "step": f"of-{run}", "command": ""} for run in ("other", "r")]
    return 200, {"items": items, "next_cursor": None}


def test_a_decision_is_tried_again_for_the_wait_that_it_first_saw(gateway):
    gateway.replies += [inbox_with(id="w1"), HANG_UP, (504, {}), (200, RUN)]
    gateway.client.approve("r")
    sent = [json.loads(request.body) for request in gateway.requests[1:]]
    assert sent == [{"step": "of-r", "plan": None, "wait": "w1"}] * 3


@pytest.mark.parametrize(
    ("first", "lost"), [(HANG_UP, True), ((504, {}), True), ((429, {}), False)]
)
def test_a_refused_repeat_says_that_the_decision_may_have_been_made(gateway, first, lost):
    over = {"type": "about:blank", "title": "Conflict", "status": 409, "detail": "It is over."}
    gateway.replies += [
        first,
        (409, over | {"waiting": [], "problems": []}),
    ]
    with pytest.raises(WrongState, match="It is over") as refusal:
        gateway.client.approve("r", wait="w1")
    assert ("may have been made" in str(refusal.value)) == lost


@pytest.mark.parametrize("lost", [HANG_UP, (504, {})])
@pytest.mark.parametrize("verb", ["approve", "retry"])
def test_a_decision_with_no_id_is_not_repeated_if_it_may_have_been_made(gateway, verb, lost):
    gateway.replies += [inbox_with(), (429, {}), lost]
    with pytest.raises(Unavailable):
        getattr(gateway.client, verb)("r")
    assert ["wait" in json.loads(at.body) for at in gateway.requests[1:]] == [False, False]

import hashlib
import io
import json
import queue
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from orchestrate.client import InvalidWorkflow, WrongState
from orchestrate.errors import Unavailable
from orchestrate.model import jsontext, limits
from tests.integration.api.rig import ONE_TASK, exited, problem

LAMBDA_BYTES = 6 * 1000 * 1000


def fan(items):
    each = {"foreach_items": items, "foreach_mode": "parallel", "foreach_template_task_id": "work"}
    return {"tasks": [{"id": "each", **each}, *ONE_TASK["tasks"]]}


def announced(data):
    return {"sha256": hashlib.sha256(data).hexdigest(), "size": len(data)}


def blob(api, lease, data):
    upload = api("POST", "/runner/blobs", announced(data), by=lease).json()
    assert api.http.put(upload["url"], content=data, headers=upload["headers"]).status_code == 200
    return {"blob": announced(data)["sha256"]}


def content(api, lease, *parts):
    def read(part):
        if "text" in part:
            return part["text"].encode()
        url = api("GET", f"/runner/blobs/{part['blob']}", by=lease).json()["url"]
        return api.http.get(url).content

    return b"".join(map(read, parts))


def test_a_runner_takes_a_step_from_start_to_result(api):
    task = {"id": "work", "command": "x", "prompt": "v{{ input.version }}"}
    inputs = jsontext.loads('{"version": 3.10}')
    run = api.client().start({"tasks": [task]}, inputs, files=b"an archive").id
    [lease] = api.launched()
    program = api("GET", "/runner/program", by=lease).content
    assert "__main__.py" in zipfile.ZipFile(io.BytesIO(program)).namelist()
    assignment = api("POST", "/runner/begin", by=lease).json()
    assert assignment["prompt"] == {"text": "v3.10"}
    assert content(api, lease, assignment["files"]) == b"an archive"
    report = {"sequence": 1, "log": "stray \udcff", "progress": {"percent": 40, "text": "\0"}}
    assert api("POST", "/runner/report", content=json.dumps(report), by=lease).status_code == 204
    problem(api("POST", "/runner/finish", exited(0, {"blob": "0" * 64}), by=lease), 404)
    api.finish(lease, 0, blob(api, lease, b"done\n"))
    api.launched()
    view = api("GET", f"/runs/{run}").json()
    assert (view["state"], view["result"], view["next_cursor"]) == ("completed", "done", None)
    assert [api("GET", f"/runs/{run}/steps/{lease.step}").json()] == view["steps"]
    assert [chunk["text"] for chunk in api.items(f"/runs/{run}/logs")] == ["stray \ufffd"]
    assert api.items(f"/runs/{run}/events")[0]["actor"] == f"key:{api.admin.id}"


def test_all_of_a_workflows_problems_are_listed(api):
    workflow = {"tasks": [{"id": "a", "command": "x", "next_task": "b", "timeot": 1}]}
    assert len(problem(api("POST", "/runs", {"workflow": workflow}), 422)["problems"]) == 2
    with pytest.raises(InvalidWorkflow, match=r"tasks\[0\]") as raised:
        api.client().start(workflow)
    assert len(raised.value.problems) == 2
    assert api.items("/runs") == []


def test_racing_requests_with_one_idempotency_key_make_one_run(api):
    def post(body=ONE_TASK, by=None):
        return api("POST", "/runs", {"workflow": body}, by=by, headers={"Idempotency-Key": "a,b"})

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: post(), range(8)))
    [run] = api.items("/runs")
    assert {(reply.status_code, reply.json()["id"]) for reply in replies} == {(201, run["id"])}
    assert len(api.launched()) == 1
    assert "another body" in problem(post(fan(["a"])), 422)["detail"]
    assert post(by=api.key("operator", "other")).json()["id"] != run["id"]


def test_a_retry_starts_the_execution_that_the_first_request_could_not(api, monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        raise Unavailable("Throttled.")

    monkeypatch.setattr(api.machines, "start", fail_once)
    run = api.client().start(ONE_TASK)
    assert [lease.run for lease in api.launched()] == [run.id]
    assert len(api.items("/runs")) == 1


def test_callers_at_once_each_get_their_own_answer(api):
    keys = [api.key("viewer", f"w{number}") for number in range(8)] * 20
    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(lambda key: api("GET", "/whoami", by=key).json()["id"], keys))
    assert seen == [key.id for key in keys]


def test_a_request_that_arrives_during_another_inherits_nothing_from_it(api, monkeypatch):
    def interrupt(*arguments, **options):
        monkeypatch.setattr(api.table, "query", query)
        seen.append(api.http.get("/api/v1/whoami").status_code)
        return query(*arguments, **options)

    seen, query = [], api.table.query
    monkeypatch.setattr("orchestrate.api.app._idle", queue.SimpleQueue())  # as in a new process
    monkeypatch.setattr(api.table, "query", interrupt)
    assert (api("GET", "/runs").status_code, seen) == (200, [401])


def test_runs_are_listed_newest_first_and_by_state(api):
    ids = []
    for _ in range(5):
        api.ahead += timedelta(seconds=1)
        ids.insert(0, api.start())
    for run in ids[1::2]:
        api("POST", f"/runs/{run}/cancel")
    assert [run["id"] for run in api.items("/runs", limit=2)] == ids
    assert [run["id"] for run in api.items("/runs", limit=1, state="cancelled")] == ids[1::2]


def test_cancelling_repeats_but_not_after_another_end(api):
    client, done = api.client(), api.start()
    api.finish(*api.launched())
    api.launched()
    with pytest.raises(WrongState, match="completed"):
        client.cancel(done)
    run = api.start()
    with pytest.raises(TimeoutError):
        client.wait(run, timeout=0)
    assert client.cancel(run) == client.cancel(run)
    assert client.wait(run).state == "cancelled"


def test_steps_and_events_resume_from_any_cursor(api):
    run = api.start(fan(list("abcde")))
    api.launched()
    steps, events = api.items(f"/runs/{run}/steps"), api.items(f"/runs/{run}/events")
    created = [event["step"] for event in events if event["type"] == "task_created"]
    assert [step["id"] for step in steps] == created
    assert len(steps) == 6
    first = api("GET", f"/runs/{run}", params={"limit": 2}).json()
    rest = api.items(f"/runs/{run}/steps", cursor=first["next_cursor"], limit=1)
    assert (first["steps"], rest) == (steps[:2], steps[2:])
    for seen, event in enumerate(events, 1):
        assert api.items(f"/runs/{run}/events", cursor=event["cursor"], limit=7) == events[seen:]


def test_no_reply_outgrows_lambda_and_the_client_sees_whole_values(api):
    client, run = api.client(), api.start(fan([str(number) for number in range(20)]))
    leases = api.launched()
    for sequence in range(1, 21):
        api("POST", "/runner/report", {"sequence": sequence, "log": "\1" * 65536}, by=leases[0])
    wide, huge = "é" * 60_000, "x" * limits.RESULT_BYTES
    for lease in leases[1:]:
        api.finish(lease, 0, blob(api, lease, wide.encode()))
    api.launched()
    for name in ("steps", "logs"):
        sizes = [len(json.dumps(page.text)) for page in api.pages(f"/runs/{run}/{name}")]
        assert max(sizes) < LAMBDA_BYTES < sum(sizes)
    assert [step.result for step in client.run(run).steps].count(wide) == 19
    assert len(list(client.logs(run))) == 20

    run = api.start()
    [lease] = api.launched()
    api.finish(lease, 0, blob(api, lease, huge.encode()))
    api.launched()
    assert len(api("GET", f"/runs/{run}").content) < 2000
    whole = client.run(run)
    assert whole.result == whole.steps[0].result == next(client.steps(run)).result == huge


def test_a_large_workflow_and_input_go_by_upload(api):
    client, text = api.client(), "x" * 900_000
    tasks = [{"id": f"t{number}", "command": "x", "prompt": text} for number in range(3)]
    problem(api("POST", "/runs", {"workflow": {"tasks": tasks}}), 413)
    run = client.start({"tasks": tasks}, {"text": text * 3}, start="t1")
    assert client.run(run.id).input == {"text": text * 3}
    [lease] = api.launched()
    assignment = api("POST", "/runner/begin", by=lease).json()
    assert content(api, lease, assignment["prompt"]) == text.encode()
    assert json.loads(content(api, lease, *assignment["context"]))["input"] == {"text": text * 3}


def test_a_context_too_long_for_a_reply_becomes_blobs(api, monkeypatch):
    monkeypatch.setattr("orchestrate.api.routes.runners._INLINE_CONTEXT_BYTES", 500)
    api.start(input={"text": "x" * 900})
    [lease] = api.launched()
    context = api("POST", "/runner/begin", by=lease).json()["context"]
    assert [list(part) for part in context] == [["blob"]]
    assert json.loads(content(api, lease, *context))["input"] == {"text": "x" * 900}


def test_an_upload_is_checked_expires_and_is_stored_once_per_workspace(api):
    data, stranger = b"content", api.key("operator", "other")
    body = {"workflow": ONE_TASK, "files": announced(data)["sha256"]}
    url = api("POST", "/uploads", announced(data)).json()["url"]
    problem(api.http.put(url, content=b"CONTENT"), 422)
    problem(api.http.put(url, content=data + b"!"), 422)
    problem(api.http.put(url.replace("/default/", "/other/"), content=data), 403)
    problem(api.http.get(url), 403)
    problem(api("POST", "/runs", body), 422)
    assert not [path for path in (api.folder / "blobs").rglob("*") if path.is_file()]
    assert api.http.put(url, content=data).status_code == 200
    assert api("POST", "/uploads", announced(data)).json()["url"] is None
    assert api("POST", "/runs", body).status_code == 201
    assert api("POST", "/uploads", announced(data), by=stranger).json()["url"]
    problem(api("POST", "/runs", body, by=stranger), 422)
    api.ahead += timedelta(minutes=16)
    assert "expired" in problem(api.http.put(url, content=data), 403)["detail"]

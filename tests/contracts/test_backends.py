"""The command line's two backends give the same results and errors, within the same limits.

Each has an installation of its own, which runs real commands with no sandbox. The messages may
differ, and so may a request over the API's 2 MiB. The commands check a kind, a role and the range
of `days` and `limit` before either backend sees them.
"""

import hashlib
import inspect
import io
import itertools
import json
import re
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from orchestrate.cli.backends.local import LocalBackend
from orchestrate.cli.backends.protocol import Backend
from orchestrate.cli.handlers.decisions import Request, decide, failed_before, retry_failures
from orchestrate.client import Client
from orchestrate.errors import InvalidWorkflow, NotFound, Outdated, Refused, WrongState
from orchestrate.local.installation import Installation
from orchestrate.local.server import Server
from orchestrate.model.limits import MIB, SECRET_BYTES
from tests.acceptance.command import eventually
from tests.acceptance.repositories.sample import Sample

GATED = {"id": "work", "command": "cat", "approval": "before"}
FAILING = {"id": "work", "command": "exit 1", "retry": {"max_retries": 0}}
MEGABYTE = "é" * (MIB // 2)
# A byte that is not UTF-8 reaches Python from a shell as half a surrogate pair.
TEXTS = {"2,500 characters": "x" * 2500, "1 MiB": MEGABYTE, "stray byte": "a\udcffb"}
NAMES = {"unknown": "nope", "empty": "", "path": "../keys", "long": "x" * 600, "1 MiB": MEGABYTE}
texts = pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
names = pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
_numbers = itertools.count()


@pytest.fixture(scope="module", params=["local", "client"])
def site(request, tmp_path_factory):
    with ExitStack() as stack:
        installation = Installation(tmp_path_factory.mktemp("home"), sandbox=False)
        stack.enter_context(closing(installation))
        stack.enter_context(installation.executing())
        server = stack.enter_context(Server(installation.services, "127.0.0.1", 0))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        stack.callback(server.shutdown)
        backend = LocalBackend(installation)
        if request.param == "client":
            key = backend.create_key("admin", name=None, workspace=None, owner=True)
            backend = stack.enter_context(Client(server.url, key.token))
        yield SimpleNamespace(backend=backend, url=server.url)


@pytest.fixture(scope="module")
def backend(site):
    return site.backend


@pytest.fixture(scope="module")
def gated(backend):
    """A run that waits for approval, for the tests that leave it so."""
    return start_waiting(backend, GATED)


def new_id():
    return f"id{next(_numbers)}"


def start(backend, *tasks, **fields):
    backend.create_definition("workflow", {"id": (id_ := new_id()), "tasks": list(tasks), **fields})
    return backend.start_stored(id_, {}, kind="workflow").id


def start_waiting(backend, *tasks, **fields):
    run = start(backend, *tasks, **fields)
    eventually(lambda: backend.waits_for_a_person(run))
    return run


def ended(backend, run):
    eventually(lambda: backend.summary(run).state.final)
    return backend.run(run)


@contextmanager
def raises_exactly(kind):
    """Unlike `pytest.raises`, take no subclass, and no message that quotes a huge text whole."""
    with pytest.raises(kind) as raised:
        yield
    assert raised.type is kind
    assert len(str(raised.value)) < 2000


def test_every_method_of_the_protocol_is_called_here():
    methods = {name for name, _ in inspect.getmembers(Backend, inspect.isfunction)}
    called = set(re.findall(r"\bbackend\.(\w+)\(", Path(__file__).read_text()))
    assert {name for name in methods - called if not name.startswith("_")} == set()


def test_a_runs_change_is_shown_and_fetched(backend, gated, tmp_path):
    repo = Sample.create(tmp_path / "project")
    repo.git("bundle", "create", bundle := tmp_path / "bundle", "HEAD")
    repository = {"upload": backend.upload(bundle.read_bytes())}
    run = start(backend, {"id": "work", "command": "echo new > made"}, repository=repository)
    commit = ended(backend, run).steps[0].commit
    diff = backend.diff(run, step="work", attempt=1)
    assert (diff.commit, diff.patch[-5:]) == (commit, "+new\n")
    assert diff == backend.diff(run, step=None, attempt=None)
    fetched = backend.fetch(run, repo.folder, branch=None, step=None, attempt=None)
    assert (fetched.commit, repo.git("rev-parse", fetched.branch)) == (commit, commit)
    for name in filter(None, NAMES.values()):
        with pytest.raises(Refused):
            backend.diff(run, step=name, attempt=None)
    with raises_exactly(NotFound):
        backend.diff(run, step="work", attempt=2)
    with raises_exactly(WrongState):
        backend.diff(gated, step=None, attempt=None)


def test_a_run_is_read_in_every_form(backend):
    command = 'echo note >&2; echo kept > "$ORCHESTRATE_OUTPUTS/a"; orchestrate-agent usage --usd 2'
    id_ = start(backend, {"id": "work", "command": f"{command} > /dev/null; echo done"})
    run = ended(backend, id_)
    assert (run.state, run.result, run.steps[0].task) == ("completed", "done", "work")
    assert next(backend.runs()) == backend.summary(id_)
    assert [at.id for at in backend.runs_of("workflow", run.name)] == [id_]
    events = list(backend.events(id_))
    assert (events[0].type, events[-1].type) == ("run_created", "run_completed")
    assert list(backend.events(id_, 2)) == events[2:]
    [log] = backend.logs(id_)
    assert (log.text, list(backend.logs(id_, log.cursor))) == ("note\n", [])
    [artifact] = backend.artifacts(id_, "work")
    backend.save_artifact(id_, artifact, file := io.BytesIO())
    assert (artifact.path, file.getvalue()) == ("a", b"kept\n")
    assert backend.export(id_).workflow["tasks"][0]["id"] == "work"
    for days in (1, 3660):
        assert {at.name: at.cost_usd for at in backend.costs("run", days=days).lines}[id_] == "2.00"
    with raises_exactly(WrongState):
        backend.cancel(id_)
    with raises_exactly(WrongState):
        backend.pause(id_)


@pytest.mark.parametrize("after", [10**6, 10**30])
def test_nothing_follows_a_cursor_past_the_end(backend, gated, after):
    assert [*backend.events(gated, after), *backend.logs(gated, after)] == []


def test_a_run_is_paused_resumed_and_approved(backend):
    run = start_waiting(backend, GATED)
    assert [at.waits_for.kind for at in backend.inbox() if at.run == run] == ["before"]
    assert backend.pause(run).state == "paused"
    assert backend.resume(run, budget_usd=None, budget_tokens=None).state == "running"
    with raises_exactly(Refused):
        backend.approve(run, step=None, plan={})
    backend.approve(run, step="work", plan=None)
    assert ended(backend, run).state == "completed"
    assert not backend.waits_for_a_person(run)


def test_a_plan_is_read_and_edited(backend):
    plan = {"tasks": [{"id": "part", "prompt": "first"}]}
    agents = [
        {"id": "planner", "capabilities": ["plan"], "command": f"echo '{json.dumps(plan)}'"},
        {"id": "doer", "command": "cat"},
    ]
    run = start_waiting(backend, {"id": "goal", "prompt": "Go", "plan": "approve"}, agents=agents)
    assert backend.plan(run, step="goal").plan["tasks"][0]["prompt"] == "first"
    backend.approve(run, step=None, plan={"tasks": [{"id": "part", "prompt": "edited"}]})
    assert "edited" in str(ended(backend, run).result)


@pytest.mark.parametrize(
    ("usd", "tokens"), [("5", 1), ("$5", None), (".5", None), (" 5 ", None), (None, 10**30)]
)
def test_a_budget_is_taken_as_people_write_it(backend, gated, usd, tokens):
    assert backend.resume(gated, budget_usd=usd, budget_tokens=tokens).state == "running"


@pytest.mark.parametrize("usd", ["", "-1", "NaN", *TEXTS.values()], ids=lambda usd: ascii(usd[:3]))
def test_a_budget_that_is_no_amount_is_refused(backend, gated, usd):
    with raises_exactly(Refused):
        backend.resume(gated, budget_usd=usd, budget_tokens=None)


@texts
def test_any_reason_cancels(backend, text):
    run = start_waiting(backend, GATED)
    assert backend.cancel(run, reason=text).state == "cancelled"
    [event] = (at for at in backend.events(run) if at.type == "run_cancelling")
    assert event.data["reason"] == text[:8000].replace("\udcff", "?")


@texts
def test_any_reason_rejects(backend, text):
    run = start_waiting(backend, GATED)
    backend.reject(run, step=None, reason=text, retry=False)
    assert ended(backend, run).steps[0].escalation.reason.startswith(text[0])


@texts
def test_any_reason_terminates_an_agent(backend, text):
    agent = backend.create_definition("agent", {"id": new_id(), "command": "cat"}).fields["id"]
    health = backend.terminate_agent(agent, graceful=False, reason=text)
    assert not health.coordinator_enabled
    assert health.termination_reason == text[:8000].replace("\udcff", "?")
    assert backend.reinstate_agent(agent).coordinator_enabled
    backend.delete_definition("agent", agent)


@texts
def test_an_answer_reaches_the_agent_whole(backend, text):
    run = start_waiting(backend, {"id": "work", "command": "orchestrate-agent ask Why"})
    backend.answer(run, text, step=None)
    assert ended(backend, run).result == text.replace("\udcff", "?")


@texts
def test_a_failed_step_is_dismissed_and_retried_with_a_prompt(backend, text):
    run = ended(backend, start(backend, FAILING | {"command": "grep -c ."})).id
    backend.dismiss(run, step="work")
    assert run not in [entry.run for entry in backend.inbox()]
    backend.retry(run, prompt=text)
    assert ended(backend, run).state == "completed"


def test_a_text_over_1_mib_is_refused(backend, gated):
    for call in (
        lambda text: backend.answer(gated, text, step=None),
        lambda text: backend.reject(gated, step=None, reason=text, retry=False),
        lambda text: backend.retry(gated, prompt=text),
    ):
        with raises_exactly(Refused):
            call(MEGABYTE + "x")


@names
def test_what_does_not_exist_is_not_found(backend, gated, name):
    calls = [
        lambda: backend.summary(name),
        lambda: backend.run(name),
        lambda: list(backend.events(name)),
        lambda: list(backend.logs(name)),
        lambda: list(backend.artifacts(name)),
        lambda: backend.export(name),
        lambda: backend.waits_for_a_person(name),
        lambda: backend.cancel(name),
        lambda: backend.cancel(name, step="work"),
        lambda: backend.pause(name),
        lambda: backend.resume(name, budget_usd=None, budget_tokens=None),
        lambda: backend.retry(name, prompt=None),
        lambda: backend.approve(name, step=None, plan=None),
        lambda: backend.dismiss(name, step=None),
        lambda: backend.plan(name, step=None),
        lambda: backend.plan(gated, step=name),
        lambda: backend.cancel(gated, step=name),
        lambda: backend.retry(gated, step=name, prompt=None),
        lambda: backend.definition("task", name),
        lambda: backend.update_definition("task", name, {}),
        lambda: backend.delete_definition("task", name),
        lambda: backend.start_stored(name, {}, kind="task"),
        lambda: list(backend.runs_of("task", name)),
        lambda: backend.terminate_agent(name, graceful=True, reason=None),
        lambda: backend.reinstate_agent(name),
        lambda: backend.schedule_status(name, limit=1),
        lambda: backend.set_schedule_paused(name, True),
        lambda: backend.trigger(name, {}),
        lambda: backend.resend_delivery(name),
        lambda: backend.discard_delivery(name),
        lambda: backend.secret(name),
        lambda: backend.update_secret(name, "value"),
        lambda: backend.delete_secret(name),
        lambda: backend.key(name, workspace=None),
        lambda: backend.delete_key(name, workspace=None),
    ]
    assert unlike(NotFound, calls) == {}


@names
def test_a_step_that_does_not_exist_waits_for_nobody(backend, gated, name):
    calls = [
        lambda: backend.approve(gated, step=name, plan=None),
        lambda: backend.reject(gated, step=name, reason=None, retry=False),
        lambda: backend.answer(gated, "Yes", step=name),
        lambda: backend.dismiss(gated, step=name),
    ]
    assert unlike(WrongState, calls) == {}
    assert list(backend.artifacts(gated, name)) == []


@pytest.mark.parametrize("name", ["", "../keys", *TEXTS.values()], ids=lambda at: ascii(at[:3]))
def test_a_bad_name_is_refused(backend, name):
    calls = [
        lambda: backend.create_secret(name, "value"),
        lambda: backend.create_key("viewer", name=None, workspace=name),
        lambda: list(backend.keys(workspace=name)),
    ]
    assert unlike(Refused, calls) == {}
    calls = [lambda: backend.create_definition("task", {"id": name, "command": "cat"})]
    assert unlike(InvalidWorkflow, calls) == {}


def test_a_name_with_a_stray_byte_is_refused(backend, gated):
    name = TEXTS["stray byte"]
    for call in (
        lambda: backend.summary(name),
        lambda: backend.cancel(gated, step=name),
        lambda: backend.approve(gated, step=name, plan=None),
        lambda: backend.plan(gated, step=name),
        lambda: backend.start_stored(name, {}, kind="task"),
        lambda: backend.trigger(name, {}),
        lambda: backend.reinstate_agent(name),
        lambda: backend.schedule_status(name, limit=1),
    ):
        with pytest.raises(Refused):
            call()


def unlike(kind, calls):
    """Return, by source line, what each call did that did not raise a short `kind`."""
    outcomes = {}
    for call in calls:
        try:
            outcome = call()
        except Exception as error:
            outcome = error
        if type(outcome) is not kind or len(str(outcome)) > 2000:
            outcomes[inspect.getsource(call).strip()] = f"{outcome!r:.100}"
    return outcomes


@pytest.mark.parametrize("id_", ["plain", "_a-b", "größe", "x" * 128], ids=lambda id_: id_[:5])
def test_a_definition_is_stored_changed_and_deleted(backend, id_):
    first = backend.create_definition("task", {"id": id_, "command": "cat"})
    assert backend.definition("task", id_) == first
    assert first.fields in list(backend.definitions("task"))
    with raises_exactly(WrongState):
        backend.create_definition("task", first.fields)
    with raises_exactly(InvalidWorkflow):
        backend.update_definition("task", id_, {"comand": "cat"})
    second = backend.update_definition("task", id_, {"prompt": MEGABYTE})
    assert second.fields == first.fields | {"prompt": MEGABYTE}
    with raises_exactly(Outdated):
        backend.replace_definition("task", id_, first.fields, if_match=first.etag)
    third = backend.replace_definition("task", id_, first.fields, if_match=second.etag)
    assert third.fields == first.fields
    backend.delete_definition("task", id_)
    with raises_exactly(NotFound):
        backend.definition("task", id_)


def test_documents_are_applied_with_their_uploads(backend):
    assert backend.upload(b"content") == hashlib.sha256(b"content").hexdigest()
    documents = [{"tags": [{"id": new_id()}]} for _ in range(1001)]
    assert len(backend.apply(documents, dry_run=True).changes) == 1001
    assert [len(backend.apply(documents[:1], dry_run=False).changes) for _ in range(2)] == [1, 0]
    with raises_exactly(InvalidWorkflow):
        backend.apply([{"tasks": [{"id": "a", "comand": "cat"}]}], dry_run=False)


def test_a_large_input_starts_a_run_directly_or_by_an_event(backend):
    task, data = GATED | {"id": new_id()}, {"text": MEGABYTE}
    webhook = {"id": new_id(), "target": task["id"], "event": "Paid"}
    backend.apply([{"tasks": [task], "webhooks": [webhook]}], dry_run=False)
    runs = [
        backend.start_stored(task["id"], data, kind="task"),
        *backend.trigger("Paid", data).runs,
    ]
    assert [backend.run(run.id).input for run in runs] == [data, data]


def test_a_schedule_is_paused_and_resumed(backend):
    task = GATED | {"id": new_id()}
    schedule = {"id": "yearly", "target": task["id"], "cron": "0 0 1 1 *"}
    backend.apply([{"tasks": [task], "schedules": [schedule]}], dry_run=False)
    assert backend.set_schedule_paused("yearly", True).next_at is None
    status = backend.set_schedule_paused("yearly", False)
    assert (status.paused, status.next_at.month, status.firings) == (False, 1, [])
    assert [backend.schedule_status("yearly", limit=limit) for limit in (1, 1000)] == [status] * 2


def test_a_delivery_that_failed_is_resent_and_discarded(backend, site):
    backend.create_secret("SIGNING", "value")
    # The test's own server has a loopback address, to which no delivery goes.
    backend.create_definition("webhook", {"id": "out", "url": site.url, "secret": "SIGNING"})
    with raises_exactly(WrongState):
        backend.delete_secret("SIGNING")
    run = backend.cancel(start(backend, GATED)).id
    [failed] = eventually(lambda: [at for at in backend.deliveries() if at.run == run and at.error])
    assert backend.resend_delivery(failed.id).event == "run_cancelled"
    backend.discard_delivery(failed.id)
    assert failed.id not in [delivery.id for delivery in backend.deliveries()]
    backend.delete_definition("webhook", "out")


@pytest.mark.parametrize("name", ["TOKEN", "_a.b-c", "x" * 128], ids=lambda name: name[:5])
def test_a_secret_is_stored_changed_and_deleted(backend, name):
    created = backend.create_secret(name, "x" * SECRET_BYTES)
    assert (created.id, backend.secret(name).id) == (name, name)
    with raises_exactly(WrongState):
        backend.create_secret(name, "value")
    for value in ("", "x" * (SECRET_BYTES + 1), MEGABYTE, "\udcff"):
        with raises_exactly(Refused):
            backend.update_secret(name, value)
    assert backend.update_secret(name, "value") in list(backend.secrets())
    backend.delete_secret(name)
    assert name not in [secret.id for secret in backend.secrets()]


@pytest.mark.parametrize("workspace", [None, "other"])
def test_a_key_is_made_and_deleted(backend, workspace):
    key = backend.create_key("viewer", name="é" * 200, workspace=workspace)
    assert (key.role, key.name, key.workspace) == ("viewer", "é" * 200, workspace or "default")
    assert backend.key(key.id, workspace=workspace) == next(backend.keys(workspace=workspace))
    for name in ("x" * 201, "a\nb"):
        with raises_exactly(Refused):
            backend.create_key("viewer", name=name, workspace=workspace)
    backend.delete_key(key.id, workspace=workspace)
    assert key.id not in [at.id for at in backend.keys(workspace=workspace)]


def test_a_wait_that_is_over_is_refused_with_what_is_asked_now(backend):
    run = start_waiting(backend, GATED, GATED | {"id": "deploy", "depends_on": "work"})
    [first] = backend.inbox(run)
    backend.approve(run, step=None, plan=None, wait=first.waits_for.id)
    [second] = eventually(lambda: list(backend.inbox(run)))
    for wait in (first.waits_for.id, *NAMES.values(), "a\udcffb"):
        for call in (
            lambda wait: backend.approve(run, step=None, plan=None, wait=wait),
            lambda wait: backend.reject(run, step=None, reason=None, retry=False, wait=wait),
            lambda wait: backend.answer(run, "Yes", step=None, wait=wait),
            lambda wait: backend.retry(run, prompt=None, wait=wait),
            lambda wait: backend.resume(run, budget_usd="1", budget_tokens=None, wait=wait),
        ):
            with pytest.raises(WrongState, match=second.command) as raised:
                call(wait)
            assert [(at.task, at.waits_for) for at in raised.value.waiting] == [
                ("deploy", second.waits_for)
            ]


@names
def test_the_inbox_of_an_unknown_run_is_refused(backend, name):
    with raises_exactly(NotFound):
        list(backend.inbox(name))


def test_a_command_does_not_decide_a_wait_that_began_after_it_did(backend):
    began, told = time.time(), []
    run = start_waiting(backend, GATED)

    def send(runs, step, wait):
        return runs.approve(run, step=step, plan=None, wait=wait)

    with pytest.raises(WrongState, match="after this command began"):
        decide(backend, Request("approve", run, None, None, began), send, told.append)
    decide(backend, Request("approve", run, None, None, time.time()), send, told.append)
    assert (len(told), ended(backend, run).state) == (1, "completed")


@pytest.mark.parametrize("waits", [True, False])
def test_a_retry_leaves_alone_what_ran_out_of_attempts_after_it_began(backend, waits):
    run = start(backend, FAILING | {"escalation": {"reason": "No.", "wait": waits}})

    def listed_after(attempts):
        eventually(lambda: [at.attempts for at in backend.inbox(run)] == [attempts])
        assert waits or ended(backend, run).state == "failed"
        return list(backend.inbox(run))

    seen, began = listed_after(1), time.time()
    retry_failures(backend, seen, None, began)
    [again] = listed_after(2)
    assert not failed_before(again, began)
    with pytest.raises(WrongState, match=r"not current|after this command began"):
        retry_failures(backend, seen, None, began)
    with pytest.raises(WrongState, match="after this command began"):
        decide(backend, Request("retry", run, None, None, began), None, None)
    assert list(backend.inbox(run)) == [again]

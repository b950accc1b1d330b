"""The collections of definitions, `apply`, and starting what is stored."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from orchestrate.client import InvalidWorkflow, NotFound, Outdated, Refused, WrongState
from orchestrate.engine.control import definitions
from orchestrate.engine.core.run_context import load_run
from orchestrate.errors import Unavailable
from orchestrate.formats import proposals
from orchestrate.model.kinds import BY_NOUN, TASK
from orchestrate.model.records import RunRef
from tests.integration.api.rig import problem

# For each kind: a definition, and a change to it.
SAMPLES = {
    "task": ({"command": "true"}, {"name": "Other"}),
    "group": ({"type": "Parallel"}, {"name": "Other"}),
    "workflow": ({"tasks": [{"id": "a", "command": "true"}]}, {"input": {"n": 1}}),
    "container": ({"image": "a:1"}, {"image": "a:2"}),
    "agent": ({"skills": ["sql"]}, {"skills": ["go"]}),
    "tool": ({"version": "3.10"}, {"purpose": "p"}),
}


def task(id_, **fields):
    return {"id": id_, "command": "true", **fields}


def ids(client, kind):
    return [fields["id"] for fields in client.definitions(kind)]


def frozen(api, run):
    return load_run(api.services, RunRef("default", run.id))


@pytest.mark.parametrize("noun", SAMPLES)
def test_a_definition_from_creation_to_deletion(api, noun):
    (fields, change), many = SAMPLES[noun], f"/{BY_NOUN[noun].plural}"
    one = f"{many}/größe.1"
    made = api("POST", many, {"id": "größe.1", **fields})
    assert made.status_code == 201, made.text
    problem(api("POST", many, {"id": "größe.1", **fields}), 409)
    read = api("GET", one, by=api.key("viewer"))
    assert (read.json(), read.headers["etag"]) == (made.json(), made.headers["etag"])
    assert api("GET", many).json() == {"items": [made.json()], "next_cursor": None}
    first = {"If-Match": made.headers["etag"]}
    assert api("PUT", one, read.json(), headers=first).headers["etag"] == made.headers["etag"]

    changed = api("PATCH", one, change, headers=first)
    assert changed.json() == made.json() | change
    stranger = api.key("admin", "other", owner=True)
    for method in ("PUT", "PATCH", "DELETE"):
        problem(api(method, one, fields, headers=first), 412)
    for method in ("GET", "PATCH", "DELETE"):
        problem(api(method, one, change, by=stranger), 404)
    assert api("GET", many, by=stranger).json()["items"] == []
    problem(api("PATCH", one, {"id": "renamed"}), 422)
    problem(api("PATCH", one, {"colour": "red"}), 422)
    problem(api("PATCH", one, [1]), 422)
    assert api("DELETE", one, headers={"If-Match": changed.headers["etag"]}).status_code == 204
    problem(api("GET", one), 404)


def test_creating_again_with_its_key_gives_the_same(api):
    client = api.client()
    first = client.create_definition("tag", {"id": "GPU"}, idempotency_key="k")
    assert client.create_definition("tag", {"id": "GPU"}, idempotency_key="k") == first
    with pytest.raises(Refused, match="another body"):
        client.create_definition("tag", {"id": "CPU"}, idempotency_key="k")
    with pytest.raises(Outdated):
        client.delete_definition("tag", "gpu", if_match='"99"')
    with pytest.raises(Refused, match="built in"):
        client.delete_definition("tag", "nlp")


def test_ten_thousand_are_stored_together_or_not_at_all(api):
    client = api.client()
    tasks = [task(f"t{number:05}") for number in range(9_999)]
    with pytest.raises(InvalidWorkflow, match=r"tasks\[9999\].*ghost"):
        client.apply([{"tasks": [*tasks, task("last", next_task="ghost")]}])
    assert ids(client, "task") == []
    assert len(client.apply([{"tasks": [*tasks, task("z")]}]).changes) == 10_000
    assert ids(client, "task") == [*(each["id"] for each in tasks), "z"]


@pytest.mark.parametrize("failing", ["blobs.put", "table.transact"])
def test_a_write_that_dies_leaves_nothing(api, monkeypatch, failing):
    def die(*_):
        raise Unavailable("Down.")

    propose = proposals.propose_apply([{"tasks": [task("a")], "agents": [{"id": "b"}]}])
    with monkeypatch.context() as patch, pytest.raises(Unavailable):
        port, method = failing.split(".")
        patch.setattr(getattr(api.services, port), method, die)
        definitions.apply(api.services, "default", propose, dry_run=False)
    assert ids(api.client(), "task") == ids(api.client(), "agent") == []


def test_edits_that_were_not_followed_come_again(api, monkeypatch):
    seen = []

    def follow(_services, _workspace, edits):
        seen.append([edit.id for edit in edits])
        if len(seen) == 1:
            raise Unavailable("Down.")

    monkeypatch.setattr(definitions, "apply_edits", follow)
    for _ in range(3):
        with contextlib.suppress(Unavailable):
            definitions.put(
                api.services, "default", TASK, proposals.propose_replace(TASK, "a", task("a"))
            )
    assert seen == [["a"], ["a"]]


def test_writers_at_once_lose_nothing_of_each_other(api):
    client, names = api.client(), [f"t{number:02}" for number in range(12)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda name: client.apply([task(name, group_id="g")]), names))
    assert sorted(client.definition("group", "g").fields["children"]) == names


def test_links_are_checked_against_what_is_stored(api):
    client = api.client()
    client.apply([{"tasks": [task("a", next_task="b"), task("b")]}])
    with pytest.raises(InvalidWorkflow, match="DependencyCycleException"):
        client.update_definition("task", "b", {"next_task": "a"})
    with pytest.raises(InvalidWorkflow, match="stored task"):
        client.create_definition("group", {"id": "a"})
    client.create_definition("task", task("c", previous_task="b"))
    assert client.definition("task", "b").fields["next_task"] == "c"

    made = client.create_definition("task", task("d", group_id="one"))
    assert "'one' is created" in made.warnings[0]
    client.update_definition("task", "d", {"group_id": "two"})
    assert [group["children"] for group in client.definitions("group")] == [[], ["d"]]
    with pytest.raises(InvalidWorkflow, match="child of both"):
        client.update_definition("group", "one", {"children": ["d"]})


def test_what_is_in_use_stays_and_its_users_are_named(api):
    client = api.client()
    work = {"agent": "w", "task_tags": ["gpu"], "prompt": "{{ steps.a.result }}"}
    stored = {
        "tasks": [task("a"), {"id": "b", **work}],
        "groups": [{"id": "g", "children": ["b"]}],
        "agents": [{"id": "w", "container": "c"}],
        "containers": [{"id": "c", "tools": ["python:latest"]}],
        "tools": [{"id": "py", "name": "python"}],
        "tags": [{"id": "GPU"}],
    }
    client.apply([stored])
    order = ["group g", "task b", "task a", "tag GPU", "agent w", "container c", "tool py"]
    users = [None, "group 'g'", "task 'b'", "task 'b'", "task 'b'", "agent 'w'", "container 'c'"]
    for name, user in list(zip(order, users, strict=True))[1:]:
        with pytest.raises(WrongState, match=user):
            client.delete_definition(*name.split())
    for name in order:
        client.delete_definition(*name.split())


def test_a_run_keeps_a_copy_of_what_it_may_use(api):
    client = api.client()
    tasks = [{"id": "a", "prompt": "p", "next_task": "b"}, task("b", container="x:1"), task("z")]
    client.apply([{"name": "Flow", "input": {"n": 1, "m": 2}, "tasks": tasks}])
    with pytest.raises(InvalidWorkflow, match="No agent can take 'a'"):
        client.start_stored("a")
    with pytest.raises(NotFound, match="Did you mean 'flow'"):
        client.start_stored("flw")
    client.apply([{"agents": [{"id": "w", "command": "cat"}], "containers": [{"id": "spare"}]}])
    client.update_definition("complexity", "low", {"max_minutes": 5})

    run = client.start_stored("a", {"n": "7"}, idempotency_key="k")
    client.update_definition("agent", "w", {"command": "false"})
    client.delete_definition("complexity", "Low")
    workflow = frozen(api, run).layout.workflow
    assert (list(workflow.items), workflow.start) == (["a", "b"], "a")
    assert [agent.command for agent in workflow.agents] == ["cat"]
    assert [container.image for container in workflow.containers] == ["x:1"]
    assert frozen(api, run).initial_record.thresholds.low == 5
    assert client.run(run.id).input == {"n": 7, "m": 2}
    assert client.start_stored("a", {"n": "7"}, idempotency_key="k").id == run.id

    api.ahead += api.ahead.resolution * 5000
    whole = client.start_stored("flow")
    assert list(frozen(api, whole).layout.workflow.items) == ["a", "b", "z"]
    assert [each.id for each in client.runs_of("task", "a")] == [whole.id, run.id]


def test_a_posted_workflow_uses_stored_agents_but_its_own_win(api):
    client = api.client()
    client.apply([{"agents": [{"id": id_, "command": "stored"} for id_ in "vw"]}])
    posted = {"tasks": [{"id": "a", "prompt": "p"}], "agents": [{"id": "w", "command": "own"}]}
    agents = frozen(api, client.start(posted)).layout.workflow.agents
    assert {agent.id: agent.command for agent in agents} == {"w": "own", "v": "stored"}
    assert ids(client, "task") == []


def test_the_level_follows_the_thresholds_even_after_a_round_trip(api):
    client = api.client()
    read = client.create_definition("task", task("a", resolve_time_estimate=45)).fields
    assert read["complexity_level"] == "Middle"
    client.replace_definition("task", "a", read)
    problem(api("PATCH", "/complexity-levels/Low", {"max_minutes": 1}, by=api.key("operator")), 403)
    problem(api("PATCH", "/complexity-levels/Low", {"max_minutes": 61}), 422)
    problem(api("PATCH", "/complexity-levels/Hard", {"max_minutes": 90}), 422)
    client.update_definition("complexity", "Low", {"max_minutes": 50})
    assert client.definition("task", "a").fields["complexity_level"] == "Low"


def test_workspaces_are_for_owners(api):
    owner, key = api.key("admin", owner=True), api.key("viewer", "keyed")
    for method, path in (("GET", ""), ("POST", ""), ("GET", "/default"), ("DELETE", "/keyed")):
        problem(api(method, f"/workspaces{path}", {"id": "x"}), 403)
    problem(api("POST", "/workspaces", {"name": "Zoë"}, by=owner), 422)
    assert api("POST", "/workspaces", {"name": "Team A"}, by=owner).json()["id"] == "team-a"
    listed = api("GET", "/workspaces", by=owner).json()["items"]
    assert [each["id"] for each in listed] == ["default", "keyed", "team-a"]
    assert key.id in problem(api("DELETE", "/workspaces/keyed", by=owner), 409)["detail"]
    assert api("DELETE", "/workspaces/team-a", by=owner).status_code == 204

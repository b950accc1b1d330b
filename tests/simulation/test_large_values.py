"""The engine handles a large value once, however many steps share it."""

import json
from collections import Counter

import pytest

from orchestrate.engine.queries import runs
from orchestrate.harnesses.instructions import message_for
from orchestrate.local.blobs import FolderBlobs
from tests.simulation.scenes import foreach, task
from tests.simulation.world import exited, new_world

LARGE = "é word " * 10_000
LATE = exited(None) | {"ending": "lost", "context_late": True}


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0), seed=1) as world:
        yield world


def content(attempt, *parts):
    def read(part):
        if "blob" not in part:
            return part.get("text", part.get("private")).encode()
        with attempt.open(part["blob"]) as blob:
            return blob.read()

    return b"".join(map(read, parts))


@pytest.mark.parametrize("sensitive", [[], ["pin"], ["pin", "text"]])
def test_a_large_context_comes_with_its_size(world, sensitive):
    given = {"pin": "éééé", "text": LARGE[:40_000]}
    world.start({"input": given, "sensitive": sensitive, "tasks": [task("work")]})
    attempt, assignment = world.begin_attempt()
    context = content(attempt, *assignment["context"])
    assert assignment["context_size"] == len(context)
    assert json.loads(context)["input"] == given


def test_a_small_context_is_to_be_written_at_once(world):
    world.start({"tasks": [task("work")]})
    assert world.begin_attempt()[1]["context_size"] is None


def test_a_context_that_came_late_spends_no_attempt_and_is_then_written_first(world):
    run = world.start({"input": {"text": LARGE}, "tasks": [task("work")]})
    first, _ = world.begin_attempt()
    first.finish(LATE)
    first.finish(LATE)
    world.clock.now = world.interpreter.run_ready() or world.clock.now
    second, assignment = world.begin_attempt()
    assert assignment["context_size"] is None
    assert assignment["env"]["ORCHESTRATE_ATTEMPT"] == "1"
    second.finish(exited(0))
    world.settle()
    assert runs.view_run(run).state == "completed"


@pytest.mark.parametrize("opened", [True, False])
def test_a_retry_has_its_context_written_first_if_the_failed_attempt_opened_it(world, opened):
    world.start({"tasks": [task("a", next_task="b"), task("b", retry={"max_attempts": 2})]})
    world.begin_attempt()[0].finish(exited(0, LARGE))
    world.begin_attempt()[0].finish(exited(1) | {"context_opened": opened})
    world.clock.now = world.interpreter.run_ready() or world.clock.now
    assert (world.begin_attempt()[1]["context_size"] is None) == opened


def test_a_harness_tells_its_model_the_same_from_the_abridged_context(world):
    results = [f"{number} {LARGE}" for number in range(6)] + ['{"short": true}', "", LARGE]
    tasks = [task(f"t{at}", next_task=f"t{at + 1}") for at in range(len(results))]
    agent = {"id": "a", "harness": "builtin", "model": "openai:m", "base_url": "http://localhost"}
    last = {"id": f"t{len(results)}", "agent": "a", "prompt": "Go."}
    world.start({"agents": [agent], "tasks": [*tasks, last]})
    for result in results:
        world.begin_attempt()[0].finish(exited(0, result))
    attempt, assignment = world.begin_attempt()
    whole = json.loads(content(attempt, *assignment["context"]))
    abridged = json.loads(content(attempt, assignment["abridged_context"]))

    def outline(context):
        return [line[:100] for line in message_for("Go.", context).splitlines() if line[:1] == "<"]

    assert abridged["harness"] == whole["harness"]
    assert outline(abridged) == outline(whole)
    assert '{"short": true}' in message_for("Go.", abridged)
    assert message_for("Go.", abridged).count("characters left out") == 4
    assert len(json.dumps(abridged, ensure_ascii=False)) < 110_000


def test_the_items_of_a_foreach_do_not_each_load_or_store_a_large_value(monkeypatch):
    traffic = Counter()

    def counted(method):
        def call(blobs, key, *data):
            traffic[method.__name__, key] += 1
            return method(blobs, key, *data)

        return call

    for method in (FolderBlobs.open, FolderBlobs.put):
        monkeypatch.setattr(FolderBlobs, method.__name__, counted(method))
    # The world's runner reads its prompt and context, which a real one mostly does not.
    monkeypatch.setattr("tests.simulation.world._text", lambda *_: "{}")
    printed = json.dumps({"title": "x", "body": LARGE})
    each = foreach("work", "parallel", foreach_items=list("abcdefgh"))
    work = task("work", prompt="{{ result.title }} {{ steps.first.result.body }}")
    with new_world(lambda _run, step: exited(0, printed * (step.task == "first"))) as world:
        run = world.start({"tasks": [task("first", next_task="each"), each, work]})
        world.settle()
        assert max(traffic.values()) == 1
        assert runs.view_run(run).state == "completed"

"""Verifiers, approvals, questions, the blackboard and budgets."""

import json
from datetime import timedelta

import pytest

from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.control import run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries import blocked, runs
from orchestrate.errors import InvalidWorkflow, WrongState
from orchestrate.formats.load import load_json
from orchestrate.model.definitions import Budget
from orchestrate.store.runs import inbox, unfinished
from orchestrate.wire.protocol import LeaseLost
from tests.simulation.world import Late, Once, Twice, call, exited, new_world

CRITIC = {"id": "critic", "command": "x", "capabilities": ["verify"]}
APPROVE = Decision("approve")


def task(id_="work", **fields):
    return {"id": id_, "command": "x", "retry": {"attempts": 2, "delay": 1}, **fields}


def latest(run, id_="work"):
    return [step for step in runs.view_run(run).steps if step.task == id_][-1]


def settled(world, run):
    world.settle()
    assert world.errors == []
    return run.store.run().state


@pytest.fixture
def world():
    with new_world(lambda _run, _step: exited(0, "draft"), seed=1) as world:
        yield world


@pytest.mark.parametrize("delivery", [Once, Twice, Late])
@pytest.mark.parametrize(
    ("answer", "state", "attempts"),
    [
        ({"verdict": "accept", "score": 0.9}, "completed", 1),
        ('Here:\n```json\n{"verdict": "ACCEPT", "score": 1}\n```', "completed", 1),
        ({"verdict": "accept", "score": 0.5}, "awaiting_human", 1),
        ({"verdict": "ask"}, "awaiting_human", 1),
        ("Looks fine to me.", "awaiting_human", 1),
        (None, "awaiting_human", 1),
        ({"verdict": "retry", "feedback": "Cite it."}, "failed", 2),
        ({"verdict": "fail"}, "failed", 1),
        ({"verdict": "replan"}, "failed", 1),
    ],
)
def test_what_a_verdict_does(answer, state, attempts, delivery):
    def play(_run, step):
        if step.task == "work":
            return exited(0, "draft")
        return exited(answer is None, answer if isinstance(answer, str) else json.dumps(answer))

    verify = {"agent": "critic", "criteria": "It is right.", "threshold": 0.8}
    with new_world(play, delivery=delivery) as world:
        run = world.start({"agents": [CRITIC], "tasks": [task(verify=verify)]})
        settled(world, run)
        step = latest(run)
        assert (step.state, step.attempts) == (state, attempts)
        assert step.result == (None if state == "failed" else "draft")
        launches = list(world.containers.launches.values())
        assert "It is right." in launches[1].prompt
        assert launches[1].context["result"] == "draft"
        assert attempts == 1 or launches[2].prompt.endswith("Cite it.")


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"agent": "critic", "verify": {"agent": "critic"}}, "never verifies its own"),
        ({"verify": {"agent": "critc"}}, "Did you mean 'critic'"),
        ({"agent": "critic", "verify": {"criteria": "Good."}}, "Nobody can verify"),
        ({"approval": "sometimes"}, "'before' or 'after'"),
        ({"budget": {"usd": "lots"}}, "amount of dollars"),
    ],
)
def test_what_cannot_be_overseen_is_refused(fields, says):
    with pytest.raises(InvalidWorkflow, match=says):
        load_json({"agents": [CRITIC], "tasks": [task(**fields)]})


def test_a_wait_for_approval_holds_no_container_and_no_slot(world):
    solo = {"id": "solo", "command": "x", "max_concurrent_tasks": 1}
    tasks = [task(name, agent="solo", approval=name) for name in ("before", "after")]
    run = world.start({"agents": [solo], "tasks": [*tasks, task(agent="solo")]})
    assert (settled(world, run), world.containers.live) == ("running", {})
    assert (latest(run).state, latest(run, "before").started_at) == ("completed", None)
    assert blocked.waits_for_a_person(run)
    with pytest.raises(WrongState, match="Name one with --step"):
        respond(run, APPROVE, "ann")
    respond(run, APPROVE, "ann", "before")
    respond(run, Decision("reject", "Too formal.", retry=True), "bob", "after")
    settled(world, run)
    assert any(at.prompt.endswith("Too formal.") for at in world.containers.launches.values())
    respond(run, APPROVE, "bob")
    assert (settled(world, run), list(inbox(world.table, "default"))) == ("completed", [])
    decisions = [(e.type, e.actor) for e in runs.read_events(run, 0) if "about" in e.data]
    assert decisions == [
        ("task_approved", "ann"),
        ("task_rejected", "bob"),
        ("task_approved", "bob"),
    ]


def test_two_people_who_decide_at_once_give_one_decision(world, monkeypatch):
    run = world.start({"tasks": [task(approval="after")]})
    settled(world, run)
    transact = world.table.transact

    def overtaken(actions):
        monkeypatch.undo()
        respond(run, Decision("reject"), "bob")
        transact(actions)

    monkeypatch.setattr(world.table, "transact", overtaken)
    with pytest.raises(WrongState, match="Somebody else"):
        respond(run, APPROVE, "ann")
    assert (settled(world, run), latest(run).failure) == ("failed", "rejected")


@pytest.mark.parametrize(("default", "state"), [("reject", "failed"), ("approve", "completed")])
@pytest.mark.parametrize("of_the_run", [False, True])
def test_an_approval_times_out(world, default, state, of_the_run):
    approval = {"approval": {"when": "after", "timeout": "1h", "on_timeout": default}}
    run = world.start(
        {"tasks": [task()], **approval} if of_the_run else {"tasks": [task(**approval)]}
    )
    for minutes, over in ((59, False), (2, True)):
        settled(world, run)
        world.clock.now += timedelta(minutes=minutes)
        sweep(world.services, unfinished(world.table))
        assert (settled(world, run) == state) == over


def test_a_whole_run_is_sent_back_and_then_accepted(world):
    run = world.start({"approval": "after", "tasks": [task()]})
    assert settled(world, run) == "awaiting_approval"
    respond(run, Decision("reject", "Shorter.", retry=True), "ann")
    assert settled(world, run) == "awaiting_approval"
    assert list(world.containers.launches.values())[-1].prompt == "Shorter."
    respond(run, APPROVE, "ann")
    assert (settled(world, run), runs.view_run(run).result) == ("completed", "draft")
    assert list(inbox(world.table, "default")) == []


def at_work(world):
    world.interpreter.run_ready()
    attempts = [RunnerCalls(world.services, at.lease) for at in world.containers.live.values()]
    for attempt in attempts:
        attempt.begin()
    return attempts


def test_a_question_keeps_its_container_for_longer_than_the_timeout(world):
    run = world.start({"tasks": [task(timeout="1m")]})
    [attempt] = at_work(world)
    for minute in range(1, 20):
        assert call(attempt, "q", "ask", "Which city?") is None
        attempt.report({"sequence": minute})
        world.clock.now += timedelta(minutes=1)
        sweep(world.services, unfinished(world.table))
    with pytest.raises(WrongState, match="waits for answer"):
        respond(run, APPROVE, "ann")
    respond(run, Decision("answer", "Lima"), "ann")
    sweep(world.services, unfinished(world.table))
    assert call(attempt, "q", "ask", "Which city?") == (0, "Lima")


def test_an_approval_of_an_action_is_good_once(world):
    run = world.start({"tasks": [task()]})
    [attempt] = at_work(world)
    assert call(attempt, "0", "action", "Copy", effect="write") == (0, "")
    for id_, decision, answer in (
        ("1", APPROVE, (0, "")),
        ("2", Decision("reject", "Not that one."), (1, "A person refused. Not that one.")),
    ):
        for _ in range(2):
            assert call(attempt, id_, "action", "Drop", effect="irreversible") is None
        respond(run, decision, "ann")
        assert call(attempt, id_, "action", "Drop", effect="irreversible") == answer
    ledger = [e.data["effect"] for e in runs.read_events(run, 0) if e.type == "task_acting"]
    assert ledger == ["write", "irreversible", "irreversible"]


def test_the_blackboard_is_scoped_compared_and_fenced(world):
    world.start({"tasks": [task("a"), task("b")]})
    a, b = sorted(at_work(world), key=lambda at: at.begin()["env"]["ORCHESTRATE_STEP_ID"])
    assert (
        call(a, "1", "put", "leads", "three") == call(a, "1", "put", "leads", "three") == (0, "1")
    )
    assert call(a, "2", "put", "leads", "none", if_revision="0")[0] == 1
    assert call(b, "3", "put", "a/leads", "mine")[0] == 1
    assert call(a, "4", "put", "verdict", "accept")[0] == 1
    a.finish(exited(1))
    with pytest.raises(LeaseLost):
        call(a, "5", "put", "leads", "late")
    assert call(b, "6", "get", "a/leads") == (0, "three")


def test_twenty_steps_spend_an_exact_sum_and_stop_at_the_cap(world):
    each = {"id": "each", "foreach_from": "lists.range(20)", "foreach_mode": "parallel"}
    tasks = [each | {"foreach_template_task_id": "work"}, task()]
    run = world.start({"budget": {"usd": "2"}, "tasks": tasks})
    *most, last = at_work(world)
    for attempt in most * 2:
        call(attempt, "1", "usage", usd="0.1", tokens="7")
    assert (runs.view_run(run).cost_usd, run.store.run().state) == ("1.90", "running")
    call(last, "1", "usage", usd="0.1")
    assert (settled(world, run), world.containers.live) == ("budget_exceeded", {})
    for too_little in (None, Budget(usd="2")):
        with pytest.raises(WrongState, match=r"spent \$2.00 of \$2"):
            run_commands.resume(run, "ann", budget=too_little)
    run_commands.resume(run, "ann", budget=Budget(usd="5"))
    assert settled(world, run) == "completed"
    assert {step.attempts for step in runs.view_run(run).steps if step.task == "work"} == {1}
    assert sum(e.type == "run_budget_warning" for e in runs.read_events(run, 0)) == 1


def test_a_task_s_budget_spans_its_attempts_and_its_verifier(world):
    work = task(budget={"tokens": 30}, verify={"command": "x"})
    run = world.start({"tasks": [work]})
    for exit_code in (0, 1):
        [attempt] = at_work(world)
        call(attempt, "1", "usage", tokens="10")
        world.containers.live.clear()
        attempt.finish(exited(exit_code))
    world.interpreter.run_ready()
    world.clock.now += timedelta(seconds=2)
    [attempt] = at_work(world)
    call(attempt, "1", "usage", tokens="10")
    assert run.store.run().state == "budget_exceeded"


def test_an_unknown_price_is_never_free(world):
    run = world.start({"budget": {"usd": 100}, "tasks": [task()]})
    call(at_work(world)[0], "1", "usage", tokens="5", model="mystery")
    with pytest.raises(WrongState, match="price of mystery"):
        run_commands.resume(run, "ann", budget=Budget(usd="200"))
    run_commands.resume(run, "ann", budget=Budget(tokens=1000))
    assert settled(world, run) == "completed"

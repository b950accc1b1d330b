"""A decision names its wait and lands on no other, and a person's answer is not lost."""

from datetime import timedelta

import pytest

from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.control import inbox, run_commands
from orchestrate.engine.control.approvals import Decision, respond
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.queries import runs
from orchestrate.errors import WrongState
from orchestrate.model.definitions import Budget
from orchestrate.ports import Conflict, Stopped
from orchestrate.store.runs import unfinished
from tests.simulation.test_oversight import APPROVE, CRITIC, at_work, latest, settled, task
from tests.simulation.world import call, exited, new_world

AGAIN = Decision("reject", "Again.", retry=True)
PLANNER = {"id": "planner", "command": "x", "capabilities": ["plan"]}
PRINTED = {"planner": '{"tasks": [{"id": "a", "prompt": "A."}]}', "critic": '{"verdict": "ask"}'}
BROKEN = task("broken", retry={"attempts": 1}, escalation={"wait": True})


@pytest.fixture
def world():
    def play(_run, step):
        return exited(step.task == "broken", PRINTED.get(step.agent, "draft"))

    with new_world(play, seed=1) as world:
        yield world


def current(run):
    """Return the id of the run's one wait, which its inbox entry and its event must carry too."""
    [entry] = inbox.entries_of(run)
    wait = entry.waits_for.id
    assert f" --wait {wait}" in entry.command
    assert [e.data["wait"] for e in runs.read_events(run, 0) if "wait" in e.data][-1] == wait
    return wait


def refused(run, decide):
    """Check that a decision is refused with what is asked now, and changes nothing."""
    before = list(runs.read_events(run, 0))
    with pytest.raises(WrongState, match=f"(?s)not current.*--wait {current(run)}") as raised:
        decide()
    assert [entry.waits_for.id for entry in raised.value.waiting] == [current(run)]
    assert list(runs.read_events(run, 0)) == before


@pytest.mark.parametrize(
    ("workflow", "first"),
    [
        (
            {"tasks": [task(approval="before"), task("b", approval="before", depends_on="work")]},
            APPROVE,
        ),
        ({"tasks": [task(approval="after")]}, AGAIN),
        ({"tasks": [task(verify={"agent": "critic"})], "agents": [CRITIC]}, AGAIN),
        (
            {
                "tasks": [{"id": "goal", "prompt": "Go.", "plan": "approve"}],
                "agents": [PLANNER, {"id": "worker", "command": "x"}],
            },
            AGAIN,
        ),
        ({"tasks": [task()], "approval": "after"}, AGAIN),
        ({"tasks": [BROKEN]}, AGAIN),
    ],
    ids=["before", "after", "verdict", "plan", "result", "attempts"],
)
def test_a_decision_on_one_wait_does_not_land_on_the_next(world, workflow, first):
    run = world.start(workflow)
    settled(world, run)
    seen = current(run)
    respond(run, first, "ann", wait=seen)
    settled(world, run)
    refused(run, lambda: respond(run, APPROVE, "bob", wait=seen))
    refused(run, lambda: respond(run, Decision("reject"), "bob", wait=seen))
    respond(run, Decision("reject"), "bob", wait=current(run))
    assert settled(world, run) == "failed"


@pytest.mark.parametrize(
    ("name", "options", "decision"),
    [("ask", {}, Decision("answer", "Yes")), ("action", {"effect": "irreversible"}, APPROVE)],
)
def test_the_same_words_asked_twice_are_two_waits(world, name, options, decision):
    run = world.start({"tasks": [task()]})
    [attempt] = at_work(world)
    call(attempt, "1", name, "Drop", **options)
    seen, step = current(run), latest(run).id
    respond(run, decision, "ann", step, seen)
    assert call(attempt, "2", name, "Drop", **options) is None
    refused(run, lambda: respond(run, decision, "bob", step, seen))


def test_an_id_picks_its_step_and_fits_no_other_step_or_run(world):
    workflow = {"tasks": [task(name, approval="before", depends_on=[]) for name in "ab"]}
    run, other = world.start(workflow), world.start(workflow)
    settled(world, run)
    ids = [latest(at, name).waits_for.id for at in (run, other) for name in "ab"]
    assert len(set(ids)) == 4
    for target, step in ((other, None), (run, "a"), (run, latest(run, "a").id)):
        with pytest.raises(WrongState, match="not current"):
            respond(target, APPROVE, "ann", step, ids[1])
    respond(run, APPROVE, "ann", wait=ids[1])
    settled(world, run)
    assert (latest(run, "a").state, latest(run, "b").state) == ("awaiting_human", "completed")


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("verb", ["approve", "retry"])
def test_a_wait_that_changes_between_the_read_and_the_write_is_not_decided(
    world, monkeypatch, verb, named
):
    run = world.start({"tasks": [task(approval="after") if verb == "approve" else BROKEN]})
    settled(world, run)
    transact, wait = world.table.transact, current(run) if named else None

    def overtaken(actions):
        monkeypatch.undo()
        respond(run, AGAIN, "bob")
        settled(world, run)
        transact(actions)

    def decide():
        if verb == "approve":
            return respond(run, APPROVE, "ann", wait=wait)
        return run_commands.retry(run, "ann", wait=wait)

    monkeypatch.setattr(world.table, "transact", overtaken)
    with pytest.raises(WrongState, match="not current"):
        decide()
    assert "ann" not in {event.actor for event in runs.read_events(run, 0)}


def test_a_budget_s_wait_changes_when_it_is_used_up_again(world):
    run = world.start({"budget": {"usd": "1"}, "tasks": [task()]})
    call(at_work(world)[0], "1", "usage", usd="1")
    seen = current(run)
    run_commands.resume(run, "ann", budget=Budget(usd="2"), wait=seen)
    call(at_work(world)[0], "1", "usage", usd="1")
    refused(run, lambda: run_commands.resume(run, "bob", budget=Budget(usd="9"), wait=seen))


def test_an_approval_that_times_out_during_a_conflict_is_not_reported_as_given(world, monkeypatch):
    run = world.start({"tasks": [task(approval={"when": "after", "timeout": "1h"})]})
    settled(world, run)

    def too_slow(_actions):
        monkeypatch.undo()
        world.clock.now += timedelta(hours=2)
        raise Conflict("with a write that then failed")

    monkeypatch.setattr(world.table, "transact", too_slow)
    with pytest.raises(WrongState, match="time ran out"):
        respond(run, APPROVE, "ann")
    assert settled(world, run) == "failed"


@pytest.mark.parametrize("how", ["retry", "retry --wait", "reject --retry", "cancel, retry"])
def test_another_attempt_that_a_person_asks_for_has_a_new_deadline(world, how):
    run = world.start({"tasks": [BROKEN | {"deadline": "1m"}]})
    settled(world, run)
    world.clock.now += timedelta(hours=1)
    sweep(world.services, unfinished(world.table))
    if how == "cancel, retry":
        run_commands.cancel(run, "ann")
        settled(world, run)
    if how == "reject --retry":
        respond(run, AGAIN, "ann")
    else:
        run_commands.retry(run, "ann", wait=current(run) if how == "retry --wait" else None)
    settled(world, run)
    assert (latest(run, "broken").state, latest(run, "broken").attempts) == ("awaiting_human", 2)


def restarted(world):
    """Report the one container as dead, and return the attempt that replaces it."""
    [container] = world.containers.live.values()
    world.containers.live.clear()
    container_stopped(world.services, Stopped(container.lease, "Killed."))
    world.interpreter.run_ready()
    world.clock.now += timedelta(minutes=1)
    [attempt] = at_work(world)
    return attempt


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("A", "A=kept"),
        ("A", "B=x A=x"),
        ("A", "A=kept A=x"),
        ("A=1 A", "A=1 A=kept"),
        ("A=1 B", "A=1 B=kept"),
        ("A=1 B", "A=2 B=x"),
        ("A=1 B", "B=x"),
        ("A=1 checkpoint B", "B=kept"),
        ("A=1 ", "A=x"),
    ],
)
def test_an_answer_that_a_dead_container_never_got_goes_to_the_same_question_only(
    world, before, after
):
    """`Q=text` is asked and answered. A bare `Q` is answered with "kept", but nobody fetches it."""
    run = world.start({"tasks": [task()]})
    [attempt] = at_work(world)
    for script in (before, after):
        for number, word in enumerate(script.split()):
            question, _, answer = word.partition("=")
            if word == "checkpoint":
                attempt.report({"sequence": 1, "checkpoint": {"text": "1"}})
                continue
            if answer != "kept":
                assert call(attempt, str(number), "ask", question) is None
                respond(run, Decision("answer", answer or "kept"), "ann")
            if answer:
                assert call(attempt, str(number), "ask", question) == (0, answer)
        if script is before:
            attempt = restarted(world)


def test_an_approved_action_does_not_cover_a_later_attempt_s(world):
    run = world.start({"tasks": [task()]})
    call(at_work(world)[0], "1", "action", "Drop", effect="irreversible")
    seen = current(run)
    respond(run, APPROVE, "ann")
    assert call(restarted(world), "1", "action", "Drop", effect="irreversible") is None
    assert current(run) != seen


def test_an_action_that_is_too_long_to_be_shown_is_refused(world):
    run = world.start({"tasks": [task()]})
    [attempt] = at_work(world)
    code, text = call(attempt, "1", "action", "x" * 8001, effect="irreversible")
    assert (code, "8,000" in text, inbox.entries_of(run)) == (1, True, [])
    assert call(attempt, "2", "action", "x" * 8000, effect="irreversible") is None

"""A press decides the wait that the person was shown, and no other."""

import pytest
from playwright.sync_api import expect

from tests.acceptance.command import eventually
from tests.browser.dashboard.pages import box, press
from tests.browser.dashboard.serving import GOAL, ONCE

GATE = {"id": "gate", "command": "true", "approval": "before"}
TWO_GATES = {"tasks": [GATE | {"next_task": "deploy"}, GATE | {"id": "deploy"}]}


@pytest.fixture
def sent(page):
    """The body of each request by which the page changes something."""
    bodies = []
    page.on("request", lambda at: at.method == "POST" and bodies.append(at.post_data_json))
    return bodies


def waits(workspace):
    return [at["waits_for"]["id"] for at in workspace.call("GET", "/inbox")["items"]]


def next_wait(workspace, run, verb, **body):
    """Decide as somebody else would, and wait until the run asks its next thing."""
    [shown] = waits(workspace)
    workspace.call("POST", f"/runs/{run}/{verb}", body)
    eventually(lambda: set(waits(workspace)) - {shown})
    return shown


def approve_button(page):
    return page.get_by_role("button", name="Approve", exact=True).first


def point_at(page, button):
    place = button.bounding_box()
    page.mouse.move(place["x"] + place["width"] / 2, place["y"] + place["height"] / 2)


def click_here(page, count=1):
    page.mouse.down(click_count=count)
    page.mouse.up(click_count=count)


def forgive_conflict(errors):
    assert len(errors) == 1
    assert "409" in errors.pop()


@pytest.fixture
def two_cards(page, workspace):
    """The inbox with two runs' cards. Its clock stands still, unless a test moves it."""
    for _ in range(2):
        workspace.start({"name": "Release", "tasks": [GATE]})
    workspace.until_the_inbox_has(2)
    page.clock.install()
    page.goto("/#/inbox")
    page.reload()
    expect(page.locator(".entry")).to_have_count(2)
    stop_clock(page)
    return waits(workspace)


def stop_clock(page):
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 2)


def test_a_second_click_does_not_approve_the_card_that_slides_under_it(page, two_cards, sent):
    point_at(page, approve_button(page))
    click_here(page)
    expect(page.locator(".entry")).to_have_count(1)
    for _ in range(4):
        click_here(page)
        page.clock.run_for(1000)
    page.clock.run_for(2000)
    click_here(page, count=2)
    expect(approve_button(page)).to_be_enabled()
    assert [body["wait"] for body in sent] == two_cards[:1]

    click_here(page)
    expect(page.get_by_text("Nothing needs you")).to_be_visible()
    assert [body["wait"] for body in sent] == two_cards


def test_a_card_that_a_refresh_moves_under_the_pointer_takes_no_click(
    page, workspace, two_cards, sent
):
    point_at(page, approve_button(page))
    first = workspace.call("GET", "/inbox")["items"][0]["run"]
    workspace.call("POST", f"/runs/{first}/approve")
    page.clock.fast_forward(6000)
    expect(page.locator(".entry")).to_have_count(1)
    click_here(page)
    expect(approve_button(page)).to_be_disabled()
    assert (sent, waits(workspace)) == ([], two_cards[1:])


def test_neither_a_click_nor_a_held_key_passes_the_next_gate(page, workspace, sent):
    page.clock.install()
    page.goto(f"/#/runs/{workspace.start(TWO_GATES)}")
    point_at(page, approve_button(page))
    [first] = waits(workspace)
    stop_clock(page)
    approve_button(page).focus()
    page.keyboard.down("Enter")
    eventually(lambda: set(waits(workspace)) - {first})
    page.evaluate("dispatchEvent(new Event('acted'))")  # polls, with the clock standing still
    expect(box(page, "deploy")).to_have_attribute("data-state", "awaiting_human")
    expect(approve_button(page)).not_to_be_focused()
    click_here(page)
    page.clock.resume()
    expect(approve_button(page)).to_be_enabled()
    approve_button(page).focus()
    page.keyboard.down("Enter")  # still held, so this is a repeat
    expect(box(page, "deploy")).to_have_attribute("data-state", "awaiting_human")
    assert [body["wait"] for body in sent] == [first]


def test_a_button_that_is_out_of_date_says_what_is_asked_now(page, workspace, errors):
    run = workspace.start(TWO_GATES)
    workspace.until_the_inbox_has(1)
    page.clock.install()
    page.goto("/#/inbox")
    expect(approve_button(page)).to_be_visible()
    stop_clock(page)
    page.wait_for_load_state("networkidle")
    next_wait(workspace, run, "approve")
    approve_button(page).click()
    expect(page.locator("#notice")).to_contain_text("Asked now: deploy")
    expect(page.locator(".entry a.name")).to_contain_text("deploy")
    assert len(waits(workspace)) == 1
    forgive_conflict(errors)


QUESTIONS = "orchestrate-agent ask 'Drop tmp?'; orchestrate-agent ask 'Drop users?'"
DRAFT = {"id": "write", "command": "echo $ORCHESTRATE_ATTEMPT", "approval": "after"}
BROKEN = {"id": "sync", "command": "false", "retry": ONCE, "escalation": {"wait": True}}
SPEND = {"command": "orchestrate-agent usage --usd 2"}
SPENDERS = [SPEND | {"id": "a", "next_task": "b"}, SPEND | {"id": "b", "next_task": "gate"}, GATE]


@pytest.mark.parametrize(
    ("workflow", "labels", "typed", "meanwhile", "asked"),
    [
        (
            {"tasks": [{"id": "ask", "command": QUESTIONS}]},
            ("Answer…", "Your answer", "Send"),
            "yes",
            {"verb": "answer", "text": "no"},
            "Drop users?",
        ),
        (
            {"tasks": [DRAFT]},
            ("Reject…", "Reason (optional)", "Reject"),
            "Too short.",
            {"verb": "reject", "retry": True},
            "Approve its result",
        ),
        (
            {"tasks": [BROKEN]},
            ("Retry…", "Add to the prompt", "Retry"),
            "Use the mirror.",
            {"verb": "retry"},
            "Out of attempts",
        ),
        (
            GOAL,
            ("Edit the plan…", "The plan, as JSON", "Approve this plan"),
            '{"tasks": [{"id": "mine", "prompt": "Do this."}]}',
            {"verb": "reject", "retry": True},
            "Approve the plan",
        ),
        (
            {"budget": {"usd": 1}, "tasks": SPENDERS},
            ("Raise the budget…", "New total in dollars", "Resume"),
            "50",
            {"verb": "resume", "budget_usd": "3"},
            "The budget is used up",
        ),
    ],
    ids=["answer", "reject", "retry", "plan", "budget"],
)
def test_a_dialog_keeps_its_wait_and_what_was_typed(
    page, workspace, errors, sent, *, workflow, labels, typed, meanwhile, asked
):
    opener, field, submit = labels
    page.goto(f"/#/runs/{(run := workspace.start(workflow))}")
    press(page, opener)
    page.get_by_label(field).fill(typed)
    shown = next_wait(workspace, run, **meanwhile)
    [current] = waits(workspace)
    expect(page.locator(f'.actions[data-key="{current}"]')).to_be_attached()
    press(page.get_by_role("dialog"), submit)
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(asked)
    expect(page.get_by_label(field)).to_have_value(typed)
    assert ([body["wait"] for body in sent], waits(workspace)) == ([shown], [current])
    forgive_conflict(errors)

"""Watch runs, and act on them."""

import json

from playwright.sync_api import expect

from tests.browser.dashboard.pages import box, expect_run, press
from tests.browser.dashboard.serving import GOAL, MARKUP, ONCE, PLAN, RELEASE


def test_a_run_changes_live_and_only_changes_are_fetched(page, workspace):
    command = "echo first >&2; orchestrate-agent ask 'Which city?'; echo second >&2"
    tasks = [
        {"id": "ask", "command": command, "next_task": "ship"},
        {"id": "ship", "command": "true", "approval": "before"},
    ]
    page.goto(f"/#/runs/{workspace.start({'tasks': tasks})}")
    box(page, "ask").get_by_role("link").press("Enter")
    expect(page.locator("pre.log")).to_contain_text("first")
    expect(box(page, "ship")).to_have_attribute("data-state", "not_started")
    fetched = []
    page.on("request", lambda sent: fetched.append(sent.url.partition("?")[0].rpartition("/")[2]))

    press(page, "Answer…")
    page.get_by_label("Your answer").fill("Oslo")
    press(page, "Send")
    expect(page.locator("pre.log")).to_contain_text("second")
    expect(page.locator('[data-key="Result"] pre')).to_have_text("Oslo")
    press(page, "Approve")
    expect(box(page, "ship")).to_have_attribute("data-state", "completed")
    expect_run(page, "completed")
    assert "changes" in fetched
    assert not {"steps", "events", "graph"} & set(fetched)


def test_the_graph_the_timeline_and_the_board_tell_one_story(page, workspace):
    page.goto(f"/#/runs/{workspace.start(RELEASE)}")
    expect(box(page, "publish")).to_have_attribute("data-state", "awaiting_human")
    expect(box(page, "each")).to_contain_text("3/3 done")
    expect(box(page, "draft")).to_contain_text("turn 2")
    expect(box(page, "commits")).to_contain_text("$0.42")
    outer, inner = box(page, "gather").bounding_box(), box(page, "rank").bounding_box()
    assert outer["y"] < inner["y"] < inner["y"] + inner["height"] < outer["y"] + outer["height"]

    box(page, "rank").click()
    expect(page.locator('[data-key="Verdicts"]')).to_contain_text("accept")
    expect(page.locator('[data-key="Prompt"]')).to_contain_text("Rank them.")
    expect(page.locator('[data-key="Inputs"]').get_by_role("link")).to_have_text("search")
    box(page, "each").click()
    page.get_by_role("link", name="docs", exact=True).click()
    expect(box(page, "describe")).to_be_visible()
    expect(page.locator('[data-key="Result"] pre')).to_have_text("Describe docs.")

    page.get_by_role("link", name="Timeline").click()
    search = page.locator("a.row", has_text="search")
    expect(search.locator(".bar.bad")).to_have_count(1)
    expect(search.locator(".bar.good")).to_have_count(1)
    page.get_by_role("link", name="Board").click()
    expect(page.locator(".column", has_text="Needs you")).to_contain_text("publish")


def test_a_failure_is_retried_from_the_inbox_with_advice(page, workspace):
    run = workspace.start({"tasks": [{"id": "sync", "command": "grep please", "retry": ONCE}]})
    page.get_by_role("link", name="Inbox").click()
    press(page, "Retry…")
    page.get_by_label("Add to the prompt").fill("please")
    press(page, "Retry")
    expect(page.get_by_text("Nothing needs you")).to_be_visible()
    page.goto(f"/#/runs/{run}")
    expect_run(page, "completed")


def test_a_plan_is_edited_and_then_drawn(page, workspace):
    page.goto(f"/#/runs/{workspace.start(GOAL)}")
    expect(box(page, "outline")).to_have_attribute("data-state", "not_started")
    press(page, "Edit the plan…")
    editor = page.get_by_label("The plan, as JSON")
    assert json.loads(editor.input_value()) == PLAN
    editor.fill("{oops")
    press(page, "Approve this plan")
    expect(page.get_by_role("alert")).to_contain_text("is not JSON")
    editor.fill(json.dumps({"tasks": [{"id": "mine", "prompt": "Do this."}]}))
    press(page, "Approve this plan")
    expect(box(page, "mine")).to_have_attribute("data-state", "completed")


def test_a_budget_is_raised_and_a_result_rejected(page, workspace):
    tasks = [
        {"id": "spend", "command": "orchestrate-agent usage --usd 2", "next_task": "write"},
        {"id": "write", "command": "echo Draft", "approval": "after"},
    ]
    run = workspace.start({"budget": {"usd": 1}, "tasks": tasks})
    page.get_by_role("link", name="Inbox").click()
    press(page, "Raise the budget…")
    page.get_by_label("New total in dollars").fill("10")
    press(page, "Resume")
    expect(page.locator(".entry pre")).to_have_text("Draft")
    press(page, "Reject…")
    page.get_by_label("Reason (optional)").fill("Too short.")
    press(page, "Reject")
    page.goto(f"/#/runs/{run}")
    expect_run(page, "failed")


def test_a_run_is_started_paused_resumed_cancelled_and_found(page, workspace):
    workspace.call("POST", "/tasks", {"id": "nap", "command": "sleep 600"})
    press(page, "Start a run")
    press(page, "Start")
    expect(box(page, "nap")).to_have_attribute("data-state", "running")
    press(page, "Pause")
    expect_run(page, "paused")
    press(page, "Resume")
    expect_run(page, "running")
    press(page, "Cancel…")
    press(page, "Cancel the run")
    expect_run(page, "cancelled")

    page.get_by_role("link", name="Runs", exact=True).click()
    page.get_by_label("State").select_option("cancelled")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_label("Name or id").press_sequentially("no such")
    expect(page.get_by_text("No match")).to_be_visible()
    assert page.url.endswith("#/runs?state=cancelled&q=no+such")


def test_markup_is_shown_as_text_and_an_artifact_downloads(page, workspace):
    command = 'tee /dev/stderr "$ORCHESTRATE_OUTPUTS/page.html"'
    task = {"id": "echo", "name": MARKUP, "prompt": MARKUP, "command": command}
    workspace.start({"name": MARKUP, "tasks": [task]})
    page.reload()
    page.get_by_role("link", name=MARKUP).click()
    page.get_by_role("link", name=MARKUP).click()
    for title in ("Result", "Log", "Prompt"):
        expect(page.locator(f'[data-key="{title}"] pre')).to_have_text(MARKUP)
    with page.expect_download() as download:
        press(page, "page.html")
    assert download.value.suggested_filename == "page.html"
    assert download.value.path().read_text() == MARKUP
    assert page.locator("main img, main script").count() == 0
    assert page.evaluate("window.broken") is None


def test_a_warning_is_no_plain_tick_and_a_failed_attempt_s_file_says_so(page, workspace):
    command = 'echo > "$ORCHESTRATE_OUTPUTS/try-$ORCHESTRATE_ATTEMPT"; [ $ORCHESTRATE_ATTEMPT = 2 ]'
    tasks = [
        {"id": "each", "foreach_items": ["good", "bad"], "foreach_template_task_id": "patch"},
        {
            "id": "patch",
            "command": "cat > item",
            "prompt": "{{ item }}",
            "after_run": "grep good item",
        },
        {"id": "test", "command": command, "retry": {"delay": 0}},
    ]
    page.goto(f"/#/runs/{workspace.start({'tasks': tasks})}")
    expect_run(page, "completed")
    expect(box(page, "each")).to_contain_text("2/2 done · 1 with warnings")
    expect(box(page, "each").locator(".sign")).not_to_have_attribute("data-sign", "✓")
    expect(box(page, "test").locator(".sign")).to_have_attribute("data-sign", "✓")
    box(page, "test").click()
    files = page.locator('[data-key="Artifacts"] li')
    expect(files).to_have_text(["try-1 1 byte from failed attempt 1", "try-2 1 byte"])

    page.locator(".banner", has_text="1 step completed with warnings").get_by_role("link").click()
    expect(page.locator(".inspector .heading")).to_contain_text("completed with warnings")
    expect(page.locator('[data-key="Warnings"]')).to_contain_text("after_run")
    expect(box(page, "patch")).to_contain_text("with warnings")
    page.get_by_role("link", name="Timeline").click()
    row = page.locator("a.row", has_text="patch [bad]")
    expect(row.get_by_role("img")).to_have_accessible_name("completed with warnings, 1 attempt")
    expect(row.locator(".bar.warned")).to_have_count(1)
    page.get_by_role("link", name="Board").click()
    expect(page.locator("a.card", has_text="patch [bad]")).to_contain_text("with warnings")
    expect(page.locator("a.card", has_text="patch [good]")).not_to_contain_text("warnings")

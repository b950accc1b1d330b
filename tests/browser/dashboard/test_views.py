"""Every view, on a desktop and a phone, light and dark. SCREENSHOTS names a folder for pictures."""

import os

import pytest
from playwright.sync_api import expect

from tests.acceptance.command import REPOSITORY
from tests.browser.dashboard.serving import Workspace

AXE = REPOSITORY / "build/browser/node_modules/axe-core/axe.min.js"
SERIOUS = """async () => (await axe.run({resultTypes: ["violations"]})).violations
    .filter((at) => ["serious", "critical"].includes(at.impact))
    .map((at) => `${at.id}: ${at.nodes.map((node) => node.html).join(" ")}`)"""
SIZES = {"desktop": {"width": 1280, "height": 900}, "phone": {"width": 375, "height": 812}}


@pytest.fixture(scope="module")
def busy(site):
    workspace = Workspace(site, "busy")
    return workspace, workspace.fill()


def examine(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")
    # Evaluated through the debugger, which the content security policy does not govern.
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text())
    assert page.evaluate(SERIOUS) == [], name
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name


@pytest.mark.parametrize("theme", ["light", "dark"])
@pytest.mark.parametrize("size", SIZES)
def test_each_view_is_accessible_and_fits(stranger, sign_in, busy, size, theme):
    workspace, run = busy
    steps = {step["task"]: step["id"] for step in workspace.run(run)["steps"]}
    stranger.set_viewport_size(SIZES[size])
    stranger.emulate_media(color_scheme=theme)
    stranger.goto("/")
    expect(stranger.get_by_label("Key")).to_be_visible()
    examine(stranger, f"{size}-{theme}-sign-in")
    page = sign_in(workspace.token)
    views = {
        "graph": (f"runs/{run}", ".box"),
        "step": (f"runs/{run}/graph?step={steps['search']}", "pre.log"),
        "timeline": (f"runs/{run}/timeline", ".track .bar"),
        "board": (f"runs/{run}/board", ".column a"),
        "result": (f"runs/{run}/result", ".outcome"),
        "inbox": ("inbox", ".entry"),
        "agents": ("agents", "progress"),
        "schedules": ("schedules", "td time"),
        "costs": ("costs", "td a"),
        "runs": ("runs", ".tile.needs"),
    }
    for name, (route, sight) in views.items():
        page.goto(f"/#/{route}")
        expect(page.locator(sight).first).to_be_visible()
        examine(page, f"{size}-{theme}-{name}")
    page.get_by_role("button", name="Start a run").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    examine(page, f"{size}-{theme}-start")


def test_an_empty_view_says_what_to_do(page):
    for view in ("Inbox", "Agents", "Schedules", "Costs", "Runs"):
        page.get_by_role("link", name=view, exact=True).press("Enter")
        expect(page.get_by_role("heading", name=view)).to_be_visible()
        expect(page.locator(".empty code")).to_be_visible()
    examine(page, "empty")


def test_the_timeline_folds_a_long_wait(stranger):
    stranger.goto("/")
    hour = 3_600_000
    work = [{"from": 0, "to": 1000}, {"from": 1000 + hour, "to": 5000 + hour}]
    places = stranger.evaluate(
        """async (work) => {
            const { timeScale } = await import("./dashboard/any/time-scale.js");
            const { place } = timeScale(0, work[1].to, work);
            return work.flatMap(({ from, to }) => [place(from), place(to)]);
        }""",
        work,
    )
    assert places == pytest.approx([0, 1 / 6, 2 / 6, 1])


def test_a_large_graph_draws_what_is_scrolled_to(page, workspace):
    tasks = [{"id": f"t{n}", "command": "true", "depends_on": [f"t{n - 1}"]} for n in range(1, 200)]
    first = {"id": "t0", "command": "true", "approval": "before"}
    page.goto(f"/#/runs/{workspace.start({'tasks': [first, *tasks]})}")
    expect(page.locator('[data-task="t0"]')).to_be_in_viewport()
    expect(page.locator('[data-task="t199"]')).to_have_count(0)
    page.get_by_role("group", name="Graph").press("End")
    expect(page.locator('[data-task="t199"]')).to_be_visible()


def test_a_repositorys_own_step_is_shown_with_its_failure(site, sign_in, workspace):
    repository = {"url": f"{site.url}/project.git"}  # a private address, which a server refuses
    run = workspace.start({"repository": repository, "tasks": [{"id": "fix", "command": "true"}]})
    page = sign_in(workspace.token)
    page.goto(f"/#/runs/{run}/board")
    page.locator(".column a", has_text="repository.clone").click()
    expect(page.get_by_text("ORCHESTRATE_ALLOW_PRIVATE_WEBHOOKS").last).to_be_visible()
    examine(page, "repository")

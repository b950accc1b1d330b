"""A real `orchestrate serve`, and work for it that reaches every state worth showing."""

import json
from contextlib import contextmanager

import httpx

from tests.acceptance.command import Command, eventually

MARKUP = "<img src=x onerror=window.broken=1><script>window.broken=1</script>"
ONCE = {"attempts": 1}
PLAN = {"tasks": [{"id": "outline", "prompt": "Outline it."}], "estimated_usd": 2}
AGENTS = [
    {"id": "planner", "command": ["echo", json.dumps(PLAN)], "capabilities": ["plan"]},
    {"id": "writer", "command": "cat", "max_concurrent_tasks": 4},
]
GOAL = {
    "name": "A guide to the API",
    "agents": AGENTS,
    "tasks": [{"id": "goal", "prompt": "A guide.", "plan": {"autonomy": "approve"}}],
}
RELEASE = {
    "name": "Release notes",
    "groups": [
        {"id": "gather", "type": "Parallel", "children": ["commits", "tickets"], "next": "each"},
        {"id": "tickets", "children": ["search", "rank"]},
    ],
    "tasks": [
        {"id": "commits", "command": "orchestrate-agent usage --usd 0.42 --tokens 18000"},
        {
            "id": "search",
            "command": 'echo searching >&2; [ "$ORCHESTRATE_ATTEMPT" = 2 ]',
            "retry": {"delay": "200ms"},
        },
        {
            "id": "rank",
            "prompt": "Rank them.",
            "command": "cat",
            "after_run": "false",
            "verify": {"command": "true"},
        },
        {
            "id": "each",
            "foreach_items": ["api", "cli", "docs"],
            "foreach_template_task_id": "describe",
            "foreach_mode": "parallel",
            "next_task": "draft",
        },
        {"id": "describe", "prompt": "Describe {{ item }}.", "command": "cat"},
        {"id": "draft", "prompt": "Draft {{ turn }}", "command": "cat", "next_task": "review"},
        {
            "id": "review",
            "condition": "turn >= 2",
            "true_next_task_id": "publish",
            "false_next_task_id": "again",
        },
        {"id": "again", "goto_target_task_id": "draft"},
        {"id": "publish", "command": "echo Published", "approval": "before"},
    ],
}


class Site:
    def __init__(self, cli, announced):
        self.cli = cli
        self.url = announced["url"]
        self.link = announced["dashboard"]
        self.owner = cli.json("key", "create", "--role", "admin", "--owner")["token"]


class Workspace:
    """One for each test, so that none sees another's runs."""

    def __init__(self, site, name):
        self.site, self.name = site, name
        self.token = self.key("operator")["token"]

    def key(self, role):
        return self.call("POST", "/keys", {"role": role, "workspace": self.name}, self.site.owner)

    def call(self, method, path, body=None, token=None):
        headers = {"Authorization": f"Bearer {token or self.token}"}
        url = f"{self.site.url}/api/v1{path}"
        response = httpx.request(method, url, json=body, headers=headers, verify=False, timeout=60)
        assert response.is_success, response.text
        return response.content and response.json()

    def start(self, workflow):
        return self.call("POST", "/runs", {"workflow": workflow})["id"]

    def run(self, run):
        return self.call("GET", f"/runs/{run}")

    def until_the_inbox_has(self, number):
        eventually(lambda: len(self.call("GET", "/inbox")["items"]) >= number)

    def fill(self):
        """Returns the id of the run that has the most to show."""
        self.call("POST", "/agents", AGENTS[1] | {"skills": ["prose"]})
        self.call("POST", "/tasks", {"id": "digest", "command": "true", "schedule": "0 7 1 1 *"})
        self.start({"name": "Greeting", "tasks": [{"id": "greet", "command": "echo Hello"}]})
        broken = {"id": "sync", "command": "echo No such bucket >&2; exit 1", "retry": ONCE}
        self.start({"name": "Nightly sync", "tasks": [broken]})
        self.start(GOAL)
        release = self.start(RELEASE)
        self.until_the_inbox_has(3)
        return release


@contextmanager
def serving(folder):
    cli = Command(folder)
    with cli.start("serve", "--port", 0, "--json") as process:
        try:
            yield Site(cli, json.loads(process.stdout.readline()))
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert "Traceback" not in errors, errors

import json
from contextlib import closing

import pytest

from tests.acceptance.command import Command
from tests.acceptance.repositories.sample import Sample
from tests.harnesses.model_server import ModelServer

KEY = "not-a-real-key-0123456789"
ON_BEDROCK = "bedrock:global.anthropic.claude-sonnet-4-5-20250929-v1:0"
MODELS = {
    "claude-code": ("claude-sonnet-4-5", ""),
    "codex": ("gpt-5", "/v1"),
    "builtin": ("openai:gpt-5", "/v1"),
}
FIX_ADD = "sed -i 's/a - b/a + b/' calc.py"
_TEST_OF_ADD = """\
import unittest

from calc import add


class AddTest(unittest.TestCase):
    def test_add(self):
        self.assertEqual(add(20, 3), 23)
"""


def failing_project(folder):
    """A repository with one test, which passes after `FIX_ADD`."""
    project = Sample.create(folder)
    files = {"calc.py": "def add(a, b):\n    return a - b\n", "test_calc.py": _TEST_OF_ADD}
    project.commit("Test add", files | {".gitignore": "__pycache__/\n"})
    return project


class Bench:
    """One harness, the installed command, and the model that it talks to."""

    def __init__(self, folder, harness, server):
        self.harness, self.server, self.cli = harness, server, Command(folder)
        self.model, path = MODELS[harness]
        self.url = server.url + path
        self.cli("secret", "create", "--id", "model-key", stdin=KEY)

    def agent(self, **fields):
        endpoint = {"model": self.model, "base_url": self.url, "api_key_secret": "model-key"}
        return {"id": "worker", "harness": self.harness, **endpoint, **fields}

    def run(self, task=(), agent=(), *words, exits=0, agents=(), tasks=(), **more):
        retry = {"attempts": 2, "delay": 0}
        work = {"id": "work", "prompt": "Do the job.", "agent": "worker", "retry": retry}
        workflow = {
            "agents": [self.agent(**dict(agent)), *agents],
            "tasks": [*tasks, work | dict(task)],
            **more,
        }
        self.last = self.cli.run(json.dumps(workflow), *words, exits=exits)
        return next(step for step in self.last["steps"] if step["task"] == "work")

    def run_on(self, model, path="", task=(), **options):
        """Run the task on this model, with `path` after the server's address."""
        if model.startswith("bedrock:"):  # its SDK sends a key only over TLS
            self.server.use_tls(self.cli.folder)
            trust = {"AWS_CA_BUNDLE": "ca.pem", "NODE_EXTRA_CA_CERTS": "ca.pem"}
            options |= {"containers": [{"id": "box", "env": trust}], "files": ["ca.pem"]}
            task = dict(task, container="box")
        return self.run(task, {"model": model, "base_url": self.server.url + path}, **options)

    def read(self, what):
        return self.cli(what, self.last["id"], "--json").stdout


@pytest.fixture
def server():
    with closing(ModelServer()) as server:
        yield server


@pytest.fixture(params=MODELS)
def bench(request, tmp_path, server):
    return Bench(tmp_path, request.param, server)

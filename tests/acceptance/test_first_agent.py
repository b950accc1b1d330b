import json

import pytest

from orchestrate.cli.handlers.init import write_first_agent
from orchestrate.formats.load import load_files
from tests.acceptance.command import REPOSITORY, Command, latest
from tests.acceptance.repositories.sample import Sample
from tests.acceptance.serving import serving, user_of

UNITTEST = """\
import unittest
from src.calc import add

class AddTest(unittest.TestCase):
    def test_add(self):
        self.assertEqual(add(2, 3), 5)
"""
PYTEST = "def test_nothing():\n    pass\n"
JEST = json.dumps({"scripts": {"test": "jest"}, "devDependencies": {"jest": "30"}})
IN_VENV = ".venv/bin/python -m pytest"


@pytest.fixture(autouse=True)
def outside_this_repository(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ORCHESTRATE_HOME", str(tmp_path / "data"))


@pytest.fixture
def project(tmp_path):
    return Sample.create(tmp_path / "my: project")


def written(folder, harness="claude-code", *, fargate=False):
    write_first_agent(folder, harness, fargate=fargate, as_json=True)
    loaded = load_files([folder / "workflow.yaml"])
    assert not loaded.warnings
    return loaded.workflow


def with_a_command_for_an_agent(file):
    """Have `sed` do the fixing, and leave the rest of the workflow as it was written."""
    lines = file.read_text().splitlines(keepends=True)
    dropped = ("api_key_secret:", "max_turns:", "before_run:")
    text = "".join(line for line in lines if not line.lstrip().startswith(dropped))
    file.write_text(text.replace("harness: codex", "command: sed -i 's/a - b/a + b/' src/calc.py"))


@pytest.mark.parametrize("example", ["fix-review", "research-digest"])
def test_the_examples_are_valid(cli, example):
    cli("validate", REPOSITORY / "examples" / example / "workflow.yaml")


@pytest.mark.parametrize("harness", ["claude-code", "codex", "builtin"])
def test_the_workflow_for_fargate_installs_its_harness(tmp_path, harness):
    workflow = written(tmp_path, harness, fargate=True)
    assert "install" in workflow.tasks[0].before_run
    assert workflow.containers[0].network_policy == "open"


def test_a_missing_program_and_key_are_named_before_anything_starts(tmp_path):
    cli = Command(tmp_path, PATH=str(tmp_path))
    told = cli("init", "--agent", "codex")
    assert "npm install -g @openai/codex" in told.stdout + told.stderr
    assert "secret create --id OPENAI_API_KEY" in told.stdout + told.stderr
    cli.write((tmp_path / "workflow.yaml").read_text().replace("api_key_secret", "# "))
    refusal = cli("run", "workflow.yaml", exits=2).stderr
    assert "npm install -g @openai/codex" in refusal
    assert "secret create --id OPENAI_API_KEY" in refusal
    assert cli.json("list") == []


def test_outside_a_repository_the_agent_gets_a_task_that_needs_none(tmp_path):
    workflow = written(tmp_path)
    assert (workflow.repository, [task.id for task in workflow.tasks]) == (None, ["primes"])


def test_in_a_repository_the_workflow_tests_a_fix_and_publishes_it(project):
    project.commit("Test add", {"tests/test_calc.py": UNITTEST})
    cli = Command(project.folder)
    told = cli("init", "--agent", "codex")
    assert "`python3 -m unittest discover -s tests`" in told.stdout
    with_a_command_for_an_agent(project.folder / "workflow.yaml")
    run = cli.json("run", "workflow.yaml", "--input", "goal=Fix add")
    assert "Ran 1 test" in cli("logs", run["id"]).stdout
    assert project.git("log", "--format=%s", "main..agent/fix") == "Fix add"
    assert "a + b" in project.git("show", "agent/fix:src/calc.py")


def test_a_deployment_runs_the_workflow_for_fargate_and_fetch_makes_the_branch(project, tmp_path):
    project.commit("Test add", {"tests/test_calc.py": UNITTEST})
    with serving(tmp_path) as host:
        user = user_of(host, project.folder)
        assert user.json("init", "--agent", "codex")["next"][-1] == "orchestrate fetch RUN"
        with_a_command_for_an_agent(project.folder / "workflow.yaml")
        run = user.json("run", "workflow.yaml")
        branch = user.json("fetch", run["id"])["branch"]
    assert project.git("rev-parse", branch) == latest(run, "fix")["commit"]
    assert "a + b" in project.git("show", f"{branch}:src/calc.py")


@pytest.mark.parametrize(
    ("here", "there", "url"),
    [
        ("my: project", "my: project", "."),
        ("my: project/src", "my: project/src", ".."),
        (".", "my: project/src", ".."),
        ("my: project/src", ".", "./my: project"),
    ],
)
def test_the_repository_is_named_by_its_path_from_the_file(
    project, tmp_path, monkeypatch, here, there, url
):
    monkeypatch.chdir(tmp_path / here)
    assert written(tmp_path / there).repository.url == str(project.folder)
    assert f'url: "{url}"' in (tmp_path / there / "workflow.yaml").read_text()


@pytest.mark.parametrize(
    ("files", "test", "setup"),
    [
        ({"package.json": JEST, "package-lock.json": "{}"}, "npm test", "npm ci"),
        ({"package.json": JEST, "pnpm-lock.yaml": ""}, "npm test", "install --frozen-lockfile"),
        ({"package.json": JEST}, "npm test", "npm install --no-package-lock"),
        ({"package.json": '{"scripts": {"test": "node --test"}}'}, "npm test", None),
        ({"package.json": "[", "go.mod": ""}, "go test ./...", None),
        ({"package.json": "{}", "Cargo.toml": ""}, "cargo test", None),
        ({"Makefile": "all:\ntest: all\n"}, "make test", None),
        ({"test_calc.py": UNITTEST}, "python3 -m unittest", None),
        ({"shop/__init__.py": "", "shop/test_a.py": UNITTEST}, "python3 -m unittest", None),
        ({"tests/test_calc.py": PYTEST}, IN_VENV, "pytest"),
        ({"test_calc.py": UNITTEST, "requirements.txt": ""}, IN_VENV, "-r requirements.txt"),
        (
            {"pyproject.toml": "[project]\n[project.optional-dependencies]\ndev = ['pytest']\n"},
            IN_VENV,
            "pytest -e '.[dev]'",
        ),
    ],
)
def test_the_tests_and_their_setup_are_guessed_from_the_files(project, files, test, setup):
    project.commit("Add tests", files)
    workflow = written(project.folder)
    assert workflow.tasks[0].verify.command == test
    assert workflow.tasks[0].container is None  # so the agent has no network
    if setup:
        assert workflow.repository.setup.command.endswith(setup)
        assert workflow.repository.setup.container == workflow.containers[0].id
    else:
        assert workflow.repository.setup is None


def test_without_tests_it_says_that_nothing_checks_the_work(project, capsys):
    placeholder = {"scripts": {"test": 'echo "Error: no test specified" && exit 1'}}
    project.commit("Add", {"package.json": json.dumps(placeholder), "Makefile": "test := 1\n"})
    assert written(project.folder).tasks[0].verify is None
    assert "nothing checks the work" in json.loads(capsys.readouterr().out)["notes"][0]


@pytest.mark.parametrize(
    ("harness", "image", "can_test"),
    [("codex", "node:22", True), ("builtin", "python:3.13", False)],
)
def test_for_fargate_the_image_has_git_and_nothing_is_published(
    project, capsys, harness, image, can_test
):
    project.commit("Add tests", {"package.json": JEST})
    workflow = written(project.folder, harness, fargate=True)
    assert workflow.containers[0].image.endswith(f"/{image}")
    assert workflow.repository.setup.container == workflow.tasks[0].container == "workshop"
    assert [task.publish for task in workflow.tasks] == [None]
    assert ("image cannot run that" not in capsys.readouterr().out) == can_test

import pytest

from orchestrate.cli.handlers.init import write_first_agent
from orchestrate.formats.load import load_files
from tests.acceptance.command import REPOSITORY, Command


@pytest.mark.parametrize("example", ["fix-review", "research-digest"])
def test_the_examples_are_valid(cli, example):
    cli("validate", REPOSITORY / "examples" / example / "workflow.yaml")


@pytest.mark.parametrize("harness", ["claude-code", "codex", "builtin"])
def test_the_workflow_for_fargate_installs_its_harness(tmp_path, harness):
    write_first_agent(tmp_path, harness, fargate=True, as_json=True)
    workflow = load_files([tmp_path / "workflow.yaml"]).workflow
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

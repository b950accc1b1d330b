import json
import shutil

from ruamel.yaml import YAML

from tests.acceptance.command import REPOSITORY, Command, results
from tests.harnesses.conftest import FIX_ADD, KEY, failing_project
from tests.harnesses.model_server import Shell


def example(name, folder, server):
    """As it is, but for where its models are."""
    shutil.copytree(REPOSITORY / "examples" / name, folder, dirs_exist_ok=True)
    workflow = YAML(typ="safe").load(folder / "workflow.yaml")
    for agent in workflow["agents"]:
        agent |= {"base_url": server.url, "api_key_secret": "key"}
    cli = Command(folder)
    cli("secret", "create", "--id", "key", stdin=KEY)
    return cli, workflow


def test_the_fix_review_loop(tmp_path, server):
    cli, workflow = example("fix-review", tmp_path, server)
    workflow["agents"][1]["model"] = "gpt-5"
    project = failing_project(tmp_path / "project")

    def script(request):
        if request.path.endswith("responses"):
            if not request.turn:
                return Shell("git diff $ORCHESTRATE_BASE; echo meddled > review.txt")
            return {"approved": "+# Adds." in request.text, "feedback": "Explain it."}
        change = "echo '# Adds.' >> calc.py" if "Explain it." in request.text else FIX_ADD
        return "Done." if request.turn else Shell(change)

    server.script = script
    inputs = ("--input", "bug=add subtracts", "--input", "branch=agent/add")
    run = cli.run(json.dumps(workflow), "--repo", project, *inputs)
    assert [review["approved"] for review in results(run, "review")] == [False, True]
    assert project.git("show", "agent/add:calc.py").endswith("return a + b\n# Adds.")
    assert project.git("diff", "--name-only", "main", "agent/add") == "calc.py"
    subjects = project.git("log", "--format=%s", "main..agent/add")
    assert subjects.splitlines() == ["Fix: add subtracts"] * 2


def test_the_research_digest(tmp_path, server):
    cli, workflow = example("research-digest", tmp_path, server)
    papers = {"papers": [{"title": "On cages", "url": "u", "finding": "They hold."}]}
    server.script = lambda request: "Digest." if "On cages" in request.text else papers
    run = cli.run(json.dumps(workflow), "--input", 'topics=["cages"]')
    assert results(run, "digest") == ["Digest."]

"""Needs the package index, so it has a target of its own: `make test-wheel`."""

import json
import subprocess
import sys
import zipfile

import httpx

from tests.acceptance.command import REPOSITORY, Command
from tests.acceptance.repositories.sample import Sample


def test_the_wheel_runs_a_workflow_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, REPOSITORY], check=True)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        tops = {name.split("/")[0] for name in archive.namelist()}
    assert {top for top in tops if not top.endswith(".dist-info")} == {"orchestrate"}

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", wheel], check=True)
    cli = Command(tmp_path, tmp_path / "venv/bin/orchestrate")
    cli("init")
    assert cli.json("run", "workflow.yaml")["result"].startswith("3 greetings: Hello, Oslo!")
    assert (
        cli.run("tasks: [{id: a, command: orchestrate-agent progress 5}]")["state"] == "completed"
    )
    assert_it_takes_a_repository_to_a_branch(cli)
    assert_it_serves_the_dashboard(cli)


def assert_it_takes_a_repository_to_a_branch(cli):
    project = Sample.create(cli.folder / "project")
    fix = {
        "id": "fix",
        "command": "sed -i 's/a - b/a + b/' src/calc.py",
        "verify": {"command": "cd src && python3 -c 'import calc; assert calc.add(2, 3) == 5'"},
        "next_task": "ship",
    }
    ship = {"id": "ship", "publish": {"branch": "agent/fix"}}
    run = cli.run(json.dumps({"repository": "project", "tasks": [fix, ship]}))
    assert run["result"]["commit"] == project.git("rev-parse", "agent/fix")
    assert "+    return a + b" in project.git("diff", "main", "agent/fix")

    cli("init", "project", "--agent", "codex")
    assert "publish:" in (project.folder / "workflow.yaml").read_text()


def assert_it_serves_the_dashboard(cli):
    with cli.start("serve", "--port", 0, "--json") as server:
        try:
            url = json.loads(server.stdout.readline())["url"]
            assert "main.js" in httpx.get(url).text
            for file in (REPOSITORY / "orchestrate/dashboard").iterdir():
                if file.name != "index.html":
                    assert httpx.get(f"{url}/dashboard/0/{file.name}").content == file.read_bytes()
        finally:
            server.terminate()
            server.communicate()

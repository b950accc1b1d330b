"""The real programs in a checkout: what they read there, and what they leave for the branch."""

import json

import pytest

from tests.acceptance.command import Command
from tests.harnesses.conftest import FIX_ADD, KEY, failing_project
from tests.harnesses.model_server import Call, Shell

MCP_SERVER = """\
import json, sys, time

time.sleep(3)  # as a server that npx starts would
for line in sys.stdin:
    request = json.loads(line)
    results = {
        "initialize": {
            "protocolVersion": request.get("params", {}).get("protocolVersion"),
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "shop", "version": "1"},
        },
        "tools/list": {"tools": [{"name": "stock", "inputSchema": {"type": "object"}}]},
        "tools/call": {"content": [{"type": "text", "text": f"{6 * 7} teapots"}]},
    }
    if "id" in request:
        answer = {"id": request["id"], "result": results.get(request["method"], {})}
        print(json.dumps({"jsonrpc": "2.0", **answer}), flush=True)
"""


@pytest.fixture
def project(tmp_path):
    return failing_project(tmp_path / "project")


def test_the_workflow_from_init_fixes_a_test_over_two_attempts_and_leaves_a_branch(bench, project):
    cli = Command(project.folder, ORCHESTRATE_HOME=str(bench.cli.home))
    secret = cli.json("init", "--agent", bench.harness)["next"][0].split()[-1]
    cli("secret", "create", "--id", secret, stdin=KEY)
    text = (project.folder / "workflow.yaml").read_text()
    endpoint = f"base_url: {bench.server.url}"
    if bench.harness == "codex":
        endpoint = f"base_url: {bench.url}\n    model: {bench.model}"
    cli.write(text.replace("max_turns", f"{endpoint}\n    max_turns"))

    def script(request):
        # The second change works only on top of the first, and only the verifier can say 60.
        old, new = (r"a \* b", "a + b") if "60 != 23" in request.text else ("a - b", "a * b")
        return "Done." if request.turn else Shell(f"sed -i 's/{old}/{new}/' calc.py")

    bench.server.script = script
    with cli.start("run", "workflow.yaml", "--json") as process:  # it quotes a test's traceback
        run = json.loads(process.communicate()[0])
    assert next(step["attempts"] for step in run["steps"] if step["task"] == "fix") == 2
    commit = project.git("rev-parse", "agent/fix")
    assert run["result"] == {"published": True, "branch": "agent/fix", "commit": commit}
    assert project.git("show", "agent/fix:calc.py").endswith("return a + b")
    changes = project.git("log", "--name-only", "--format=", "main..agent/fix")
    assert changes.split() == ["calc.py", "calc.py"]
    assert project.git("status", "--porcelain", "--branch") == "## main\n?? workflow.yaml"


def test_the_repositorys_guide_reaches_the_model(bench, project):
    guide = "CLAUDE.md" if bench.harness == "claude-code" else "AGENTS.md"
    project.commit("Guide agents", {guide: "Indent with three spaces.\n"})
    bench.server.play("Done.")
    bench.run(repository=str(project))
    assert "Indent with three spaces." in bench.server.requests[0].text


@pytest.mark.parametrize("bench", ["builtin"], indirect=True)
def test_a_long_guide_is_cut_and_the_model_is_told(bench, project):
    project.commit("Guide agents", {"AGENTS.md": f"First rule.\n{'filler ' * 10_000}\nLast rule."})
    bench.server.play("Done.")
    bench.run(repository=str(project))
    told = bench.server.requests[0].text
    assert ("First rule." in told, "Last rule." in told) == (True, False)
    assert "the file goes on" in told


@pytest.mark.parametrize("bench", ["claude-code"], indirect=True)
def test_claude_code_calls_a_tool_of_the_repositorys_mcp_server(bench, project):
    servers = {"mcpServers": {"shop": {"command": "python3", "args": ["shop.py"]}}}
    project.commit("Add a server", {".mcp.json": json.dumps(servers), "shop.py": MCP_SERVER})
    bench.server.play(Call("mcp__shop__stock", {}), "Done.")
    step = bench.run(repository=str(project))
    first, last = bench.server.requests
    assert "mcp__shop__stock" in first.text
    assert "42 teapots" in last.text
    assert step["changed_files"] == []


def test_a_harness_puts_no_file_of_its_own_in_a_commit(bench, project):
    bench.server.play(Shell(FIX_ADD), Shell("seq 200000"), {"fixed": True}, "Done.")
    schema = {"type": "object", "properties": {"fixed": {"type": "boolean"}}}
    step = bench.run({"output_schema": schema}, repository=str(project))
    assert (step["result"], step["changed_files"]) == ({"fixed": True}, ["calc.py"])


@pytest.mark.parametrize("bench", ["claude-code"], indirect=True)
def test_the_worktree_of_claude_codes_own_sub_agent_is_in_no_commit(bench, project):
    helper = {"description": "Try", "prompt": "Scribble a note.", "isolation": "worktree"}

    def script(request):
        is_helper = "Do the job." not in request.text
        moves = [Shell("echo x > note")] if is_helper else [Call("Agent", helper), Shell(FIX_ADD)]
        return [*moves, "Done."][min(request.turn, len(moves))]

    bench.server.script = script
    step = bench.run({"after_run": "echo Found .claude/worktrees/*/note"}, repository=str(project))
    assert "Found .claude/worktrees/agent-" in bench.read("logs")
    assert step["changed_files"] == ["calc.py"]

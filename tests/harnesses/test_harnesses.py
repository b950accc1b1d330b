"""The real programs, in the sandbox, against a scripted model."""

import json
from contextlib import closing

import pytest

from tests.harnesses.conftest import KEY, ON_BEDROCK
from tests.harnesses.model_server import ModelServer, Shell

only_builtin = pytest.mark.parametrize("bench", ["builtin"], indirect=True)


def test_large_results_reach_the_model_without_the_context_file_being_written(bench):
    bench.server.play(Shell('echo blocks=$(stat -c %b "$ORCHESTRATE_CONTEXT")'), "Done.")
    large = "echo opening; yes filler | head -100000 | xargs; echo closing"
    bench.run(tasks=[{"id": "before", "command": large, "next_task": "work"}])
    first, last = bench.server.requests
    for told in ("opening", "characters left out", "closing"):
        assert told in first.text
    assert "blocks=0" in last.text


def test_a_tool_call_changes_a_file_and_the_result_and_usage_reach_the_step(bench):
    bench.server.play(
        Shell("echo mended >> notes.txt; orchestrate-agent spawn --prompt Part. --agent aide > id"),
        Shell('orchestrate-agent wait "$(cat id)"'),
        "All done.",
    )
    step = bench.run(
        {
            "before_run": "echo torn > notes.txt",
            "after_run": "echo Now: $(cat notes.txt); env",
            "container": "box",
        },
        {"prompt": "Mind the gap.", "capabilities": ["call_subagent", "wait_for_subagents"]},
        agents=[{"id": "aide", "command": "echo from the aide"}],
        tasks=[{"id": "before", "command": "echo upstream finding", "next_task": "work"}],
        containers=[{"id": "box", "tools": ["cat"]}],
        tools=[{"id": "cat", "usage_guidelines": "Never cat a binary."}],
    )
    assert (step["result"], step["attempts"]) == ("All done.", 1)
    cost = "0.0135" if bench.harness == "claude-code" else "0.00675"
    for spender in (step, bench.last):
        assert (spender["tokens"], spender["cost_usd"], spender["unpriced"]) == (3300, cost, [])
    assert bench.read("events").count('"task_usage"') == 3

    log = bench.read("logs")
    assert "Now: torn mended" in log
    assert "echo mended" in log
    assert KEY not in log
    first, _, last = bench.server.requests
    assert KEY in first.headers
    for told in ("Do the job.", "Mind the gap.", "upstream finding", "Never cat", "spawn --prompt"):
        assert told in first.text
    assert "fail --reason" not in first.text
    assert "from the aide" in last.text


def test_a_structured_result(bench):
    bench.server.play({"score": 7}, "Given.")
    schema = {"type": "object", "properties": {"score": {"type": "integer", "maximum": 10}}}
    assert bench.run({"output_schema": schema})["result"] == {"score": 7}
    assert '"maximum": 10' in bench.server.requests[0].text


def test_an_api_error_fails_the_step_and_keeps_what_was_spent(bench):
    bench.server.play(Shell("true"), 400)
    step = bench.run({"retry": {"attempts": 1}}, exits=1)
    assert "rejected the request (400)" in step["escalation"]["reason"]
    assert "scripted trouble" in step["escalation"]["reason"]
    assert step["tokens"] == 1100


@pytest.mark.parametrize(("status", "said"), [(429, "rate-limiting"), (500, "outage")])
def test_a_rate_limit_or_an_outage_is_retried_with_the_next_model(bench, status, said):
    bench.server.script = lambda request: "Saved." if request.body["model"] == "spare" else status
    spare = "openai:spare" if bench.harness == "builtin" else "spare"
    step = bench.run({"fallback_models": [spare]})
    assert (step["result"], step["attempts"]) == ("Saved.", 2)
    assert [model.partition(":")[2] for model in step["unpriced"]] == ["spare"]
    events = bench.read("events")
    assert '"task_model_changed"' in events
    assert said in events


def test_a_bad_key_is_final(bench):
    bench.server.play(401)
    step = bench.run(exits=1)
    assert step["attempts"] == 1
    assert "refused access (401)" in step["escalation"]["reason"]
    assert "secret update --id model-key" in step["escalation"]["prompt"]


def test_the_turn_limit(bench):
    bench.server.play(Shell("true"))
    step = bench.run({"retry": {"attempts": 1}}, {"max_turns": 2}, exits=1)
    assert "within 2 turns" in step["escalation"]["reason"]


def test_the_model_reaches_no_other_server_or_file_and_can_escalate(bench):
    fetch = "python3 -c 'import sys, urllib.request as web; web.urlopen(sys.argv[1], b\"{}\")'"
    (bench.cli.folder / "private.txt").write_text("for the user only")
    with closing(ModelServer()) as other:
        bench.server.play(
            Shell(
                f"{fetch} {other.url}/messages; cat {bench.cli.folder}/private.txt; "
                "orchestrate-agent fail --reason 'Cannot get out' --final"
            ),
            "I gave up.",
        )
        step = bench.run(exits=1)
        assert not other.requests
    assert step["escalation"]["reason"] == "Cannot get out"
    seen = bench.server.requests[-1].text
    assert "URLError" in seen
    assert "No such file" in seen


def test_the_first_workflow_runs_once_the_key_is_set(bench):
    cli = bench.cli
    written = cli.json("init", "--agent", bench.harness)
    assert written["missing"] is None
    secret = written["next"][0].split()[-1]
    text = (cli.folder / "workflow.yaml").read_text()
    url = bench.url if bench.harness == "codex" else bench.server.url
    cli.write(text.replace("    max_turns", f"    base_url: {url}\n    max_turns"))
    assert f"secret create --id {secret}" in cli("run", "workflow.yaml", exits=2).stderr
    cli("secret", "create", "--id", secret, stdin=KEY)
    bench.server.play("168")
    run = cli.json("run", "workflow.yaml")
    assert (run["result"], run["tokens"], run["unpriced"]) == ("168", 1100, [])


@only_builtin
@pytest.mark.parametrize(
    ("model", "path", "asked", "cost"),
    [
        ("anthropic:claude-sonnet-4-5", "", "/v1/messages", "0.009"),
        ("openai-responses:gpt-5", "/v1", "/v1/responses", "0.0045"),
        ("azure:gpt-5", "", "/openai/v1/chat/completions", "0.0045"),
        ("ollama:llama3:8b", "", "/v1/chat/completions", None),
        (ON_BEDROCK, "", "/model/", "0.009"),
    ],
)
def test_the_providers(bench, model, path, asked, cost):
    bench.server.play(Shell("echo $((6 * 7))x; env"), "Done.")
    step = bench.run_on(model, path)
    assert (step["result"], step["tokens"]) == ("Done.", 2200)
    assert (step["cost_usd"], step["unpriced"]) == ((cost, []) if cost else ("0.00", [model]))
    last = bench.server.requests[-1]
    assert last.path.startswith(asked)
    assert "42x" in last.text
    assert KEY in last.headers
    assert KEY not in last.text
    assert "LD_LIBRARY_PATH" not in last.text


@only_builtin
@pytest.mark.parametrize("model", ["anthropic:claude-sonnet-4-5", ON_BEDROCK])
def test_a_bad_key_is_final_with_the_other_sdks(bench, model):
    bench.server.play(403)
    step = bench.run_on(model, exits=1)
    assert (step["attempts"], "(403)" in step["escalation"]["reason"]) == (1, True)


@pytest.mark.parametrize("bench", ["claude-code"], indirect=True)
def test_claude_code_on_bedrock(bench):
    bench.server.play(Shell("true"), "Done.")
    step = bench.run_on(ON_BEDROCK)
    assert (step["result"], step["tokens"], step["cost_usd"]) == ("Done.", 2200, "0.009")
    assert KEY in bench.server.requests[-1].headers


@only_builtin
def test_a_result_that_breaks_the_schema_goes_back_to_the_model(bench):
    bench.server.play({"score": "high"}, {"score": 7})
    schema = {"type": "object", "properties": {"score": {"type": "integer"}}}
    assert bench.run(agent={"output_schema": schema})["result"] == {"score": 7}


@only_builtin
def test_without_the_sandbox_the_network_must_be_declared_open(bench):
    bench.server.play("Done.")
    workflow = {"agents": [bench.agent()], "tasks": [{"id": "work", "prompt": "Go."}]}
    refused = bench.cli("run", bench.cli.write(json.dumps(workflow)), "--no-sandbox", exits=2)
    assert "must reach its model" in refused.stderr
    box = {"id": "box", "network_policy": "open"}
    assert (
        bench.run({"container": "box"}, {}, "--no-sandbox", containers=[box])["result"] == "Done."
    )


@pytest.mark.parametrize(
    "prompt",
    [
        "/clear leaves items in the cart.",
        " \n/model is the wrong page.",
        "/tidy",
        "!cat notes.txt\n# @notes.txt says $tidy, é and ultrathink",
    ],
)
def test_a_prompt_reaches_the_model_as_written_and_calls_up_nothing(bench, prompt):
    prepare = """
        echo 'text of the file' > notes.txt
        for skill in .claude/skills/tidy .agents/skills/tidy; do
            mkdir -p $skill
            printf '%s\\n' --- 'name: tidy' 'description: Tidies.' --- > $skill/SKILL.md
            echo 'text of the skill' >> $skill/SKILL.md
        done
    """
    bench.server.play("Asked.")
    assert bench.run({"prompt": prompt, "before_run": prepare})["result"] == "Asked."
    (request,) = bench.server.requests
    assert json.dumps(prompt.strip()) in request.text
    assert request.text.count("ultrathink") == prompt.count("ultrathink")
    for addition in ("text of the file", "text of the skill"):
        assert addition not in request.text


@pytest.mark.parametrize("bench", ["builtin", "claude-code"], indirect=True)
def test_an_anthropic_base_url_may_end_in_v1(bench):
    bench.server.play("Asked.")
    assert bench.run_on("anthropic:claude-sonnet-4-5", "/v1/")["result"] == "Asked."
    assert bench.server.requests[0].path.partition("?")[0] == "/v1/messages"


@pytest.mark.parametrize("bench", ["codex"], indirect=True)
@pytest.mark.parametrize("env", [{}, {"RUST_LOG": "info"}])
def test_codexs_trace_reaches_neither_the_log_nor_the_models_commands(bench, env):
    bench.server.play(Shell('echo "level=$RUST_LOG."'), "Done.")
    bench.run({"container": "box"}, containers=[{"id": "box", "env": env}])
    log = bench.read("logs")
    assert f"level={env.get('RUST_LOG', '')}." in log
    assert "codex_api" not in log

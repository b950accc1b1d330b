"""An answer that is cut off, refused or missing never becomes a step's result."""

import pytest

from tests.harnesses.conftest import ON_BEDROCK
from tests.harnesses.model_server import Shell, Stopped, Thought

PART = "To restore the data, first drop the"
ONCE = {"retry": {"attempts": 1}}
SCORED = {"output_schema": {"type": "object", "properties": {"score": {"type": "integer"}}}}
CLAUDE, CHAT, RESPONSES = "anthropic:claude-sonnet-4-5", "openai:gpt-5", "openai-responses:gpt-5"
OUTPUT_LIMIT = {"builtin": "length", "claude-code": "max_tokens", "codex": "max_output_tokens"}


def assert_failed(bench, step, cause, said=PART):
    assert (step["state"], step["result"]) == ("failed", None)
    assert cause in step["escalation"]["reason"]
    assert step["escalation"]["prompt"]
    assert said in bench.read("logs")


@pytest.mark.parametrize(
    ("bench", "model", "reason", "cause"),
    [
        ("builtin", CHAT, "length", "output token limit"),
        ("builtin", CHAT, "content_filter", "content filter"),
        ("builtin", CHAT, "refusal", "refused"),
        ("builtin", "ollama:llama3", "length", "output token limit"),
        ("builtin", "azure:gpt-5", "content_filter", "content filter"),
        ("builtin", RESPONSES, "max_output_tokens", "output token limit"),
        ("builtin", RESPONSES, "max_messages", "by the provider (max_messages)"),
        ("builtin", RESPONSES, "refusal", "refused"),
        ("builtin", CLAUDE, "max_tokens", "output token limit"),
        ("builtin", CLAUDE, "refusal", "refused"),
        ("builtin", CLAUDE, "pause_turn", "paused"),
        ("builtin", ON_BEDROCK, "model_context_window_exceeded", "context window"),
        ("builtin", ON_BEDROCK, "guardrail_intervened", "content filter"),
        ("claude-code", CLAUDE, "max_tokens", "output token limit"),
        ("claude-code", CLAUDE, "model_context_window_exceeded", "context window"),
        ("claude-code", CLAUDE, "refusal", "refused"),
        ("claude-code", ON_BEDROCK, "pause_turn", "paused"),
        ("codex", CHAT, "max_output_tokens", "output token limit"),
        ("codex", CHAT, "content_filter", "content filter"),
        ("codex", CHAT, "refusal", "refused"),
    ],
    indirect=["bench"],
)
def test_an_answer_that_the_provider_stopped_fails_and_is_paid_for(bench, model, reason, cause):
    bench.server.play(Stopped(PART, reason))
    step = bench.run_on(model, task=ONCE, exits=1)
    assert_failed(bench, step, cause)
    assert step["tokens"] == 1100 * len(bench.server.requests)


@pytest.mark.parametrize(
    ("bench", "model"),
    [("builtin", CLAUDE), ("builtin", ON_BEDROCK), ("claude-code", CLAUDE), ("codex", CHAT)],
    indirect=["bench"],
)
def test_a_stream_that_ends_early_fails(bench, model):
    bench.server.play(Stopped(PART, None, within_text=True))
    assert_failed(bench, bench.run_on(model, task=ONCE, exits=1), "stream ended early")


@pytest.mark.parametrize(
    ("bench", "reason", "cause"),
    [
        ("claude-code", "max_tokens", "output token limit"),
        ("claude-code", "refusal", "refused"),
        ("claude-code", None, "stream ended early"),
        ("codex", "content_filter", "content filter"),
        ("codex", None, "stream ended early"),
    ],
    indirect=["bench"],
)
def test_the_rest_of_an_answer_is_not_the_result(bench, reason, cause):
    bench.server.play_once(Stopped(PART, reason), "old table.")
    assert_failed(bench, bench.run(ONCE, exits=1), cause)


@pytest.mark.parametrize(
    ("bench", "moves"),
    [
        ("claude-code", [Stopped(PART, None, within_text=True)]),
        ("claude-code", [Stopped(Thought(PART), "max_tokens")]),
        ("claude-code", [Stopped(PART, "max_tokens"), Shell("true")]),
        ("codex", [Stopped(PART, None, within_text=True)]),
        ("codex", [Stopped(PART, None), Shell("true")]),
        ("builtin", [""]),
    ],
    indirect=["bench"],
)
def test_a_whole_answer_after_a_setback_passes(bench, moves):
    bench.server.play_once(*moves, "0")
    assert bench.run(ONCE)["result"] in ("0", 0)


@pytest.mark.parametrize("last", ["", " \n", Thought("Hm.")], ids=["empty", "blank", "thought"])
def test_text_before_a_tool_call_is_no_answer(bench, last):
    bench.server.play(Shell("true", preface="Let me look."), last)
    step = bench.run(ONCE, exits=1)
    assert_failed(bench, step, "gave no answer", "Let me look.")
    assert step["tokens"] == 1100 * len(bench.server.requests)


def test_a_structured_result_that_was_cut_off_fails_though_it_fits(bench):
    bench.server.play(Stopped({"score": 7}, OUTPUT_LIMIT[bench.harness]))
    assert_failed(bench, bench.run(ONCE | SCORED, exits=1), "output token limit", "score")


def test_a_model_that_gives_up_and_says_no_more_keeps_its_own_reason(bench):
    bench.server.play(Shell("orchestrate-agent fail --reason 'No such table' --final"), "")
    step = bench.run(exits=1)
    assert (step["escalation"]["reason"], step["attempts"]) == ("No such table", 1)


@pytest.mark.parametrize("bench", ["builtin"], indirect=True)
def test_the_next_attempt_is_told_why_and_the_log_has_the_whole_fragment(bench):
    long = " ".join(f"word{number}" for number in range(3000))
    bench.server.play_once(Stopped(long, "length"), "Short.")
    step = bench.run({"fallback_models": ["openai:spare"]})
    assert (step["result"], bench.server.requests[1].body["model"]) == ("Short.", "spare")
    assert "Keep the answer shorter" in bench.server.requests[1].text
    assert "word1500" in bench.read("logs")


@pytest.mark.parametrize("bench", ["builtin"], indirect=True)
@pytest.mark.parametrize("reason", ["eos", None])
def test_a_chat_server_may_have_its_own_word_for_a_normal_end(bench, reason):
    bench.server.play(Stopped("Done.", reason))
    assert bench.run(ONCE)["result"] == "Done."


@pytest.mark.parametrize("bench", ["builtin"], indirect=True)
@pytest.mark.parametrize(
    ("role", "task", "answer", "exits"),
    [
        (
            "verifier",
            {"command": "echo x", "verify": {"agent": "critic"}},
            '{"verdict": "accept"}',
            3,
        ),
        ("planner", {"plan": "autonomous"}, '{"tasks": [{"id": "a", "prompt": "Go."}]}', 1),
    ],
)
def test_a_verdict_or_a_plan_that_was_cut_off_does_not_count(bench, role, task, answer, exits):
    bench.server.play(Stopped(answer, "length"))
    critic = bench.agent(id="critic", capabilities=["verify"])
    step = bench.run(ONCE | task, {"capabilities": ["plan"]}, agents=[critic], exits=exits)
    assert step["state"] != "completed"
    (child,) = [other for other in bench.last["steps"] if other["role"] == role]
    assert "output token limit" in child["escalation"]["reason"]


@pytest.mark.parametrize("bench", ["builtin"], indirect=True)
def test_a_parent_learns_that_its_sub_agents_answer_was_cut_off(bench):
    bench.server.play(Stopped(PART, "length"))
    command = 'orchestrate-agent wait "$(orchestrate-agent spawn --prompt Go. --agent worker)"'
    able = ["call_subagent", "wait_for_subagents"]
    parent = {"id": "parent", "command": f"{command} 2>&1 || true", "capabilities": able}
    step = bench.run(ONCE | {"agent": "parent"}, agents=[parent])
    assert "output token limit" in str(step["result"])

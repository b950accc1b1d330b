"""The providers' stop reasons. `tests/harnesses` tries them with the real programs."""

import pytest

from orchestrate.harnesses.answers import is_finished, is_finished_chat, unfinished


@pytest.mark.parametrize(
    ("stop_reason", "finished", "finished_chat"),
    [
        ("end_turn", True, True),
        ("tool_calls", True, True),
        ("eos", False, True),
        (None, False, True),
        ("length", False, False),
        ("SAFETY", False, False),
        ("error", False, False),
    ],
)
def test_only_a_chat_server_is_trusted_with_an_unknown_reason(stop_reason, finished, finished_chat):
    assert (is_finished(stop_reason), is_finished_chat(stop_reason)) == (finished, finished_chat)


@pytest.mark.parametrize(
    ("stop_reason", "cause"),
    [
        ("max_tokens", "output token limit"),
        ("model_context_window_exceeded", "context window"),
        ("content_filtered", "content filter"),
        ("refusal", "refused"),
        ("pause_turn", "paused"),
        ("malformed_model_output", "(malformed_model_output)"),
        (None, "stream ended early"),
    ],
)
def test_the_error_names_the_cause_and_lets_a_fallback_model_try(stop_reason, cause):
    error = unfinished(stop_reason)
    assert cause in str(error)
    assert "--next-model" in error.arguments

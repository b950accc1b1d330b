"""Tells a model's whole answer from one that was cut off, refused or never given."""

from __future__ import annotations

from orchestrate.harnesses.reporting import CONTEXT_REMEDY, FALLBACK_REMEDY, HarnessError

# Each cause of an unfinished answer: what happened, the remedy, and the APIs' stop reasons for it.
_CAUSES = (
    (
        "The model's answer was cut off at its output token limit",
        "Keep the answer shorter: write long text to a file in $ORCHESTRATE_OUTPUTS, in parts, or "
        "split the task.",
        ("max_tokens", "max_output_tokens", "length"),
    ),
    (
        "The model's answer was cut off because its context window is full",
        CONTEXT_REMEDY,
        ("model_context_window_exceeded", "model_length"),
    ),
    (
        "The model's answer was cut off by the provider's content filter",
        "Reword the task, or use another model.",
        ("content_filter", "content_filtered", "guardrail_intervened", "safety", "sensitive"),
    ),
    ("The model refused to answer", "Reword the task, or use another model.", ("refusal",)),
    (
        "The provider paused the model's turn before its answer was done",
        FALLBACK_REMEDY,
        ("pause_turn",),
    ),
)
_FINISHED = ("end_turn", "stop", "stop_sequence", "completed", "tool_use", "tool_calls")
# Servers that imitate Chat Completions have their own words for a failure, and for a normal end.
_CHAT_FAILURES = ("error", "abort", "cancelled", "network_error", "insufficient_system_resource")


def is_finished(stop_reason: str | None) -> bool:
    """Return whether the model ended a reply itself. None means that the API gave no reason."""
    return stop_reason in _FINISHED


def is_finished_chat(stop_reason: str | None) -> bool:
    """Return the same for Chat Completions, where only a known failure counts as unfinished."""
    failures = (*_CHAT_FAILURES, *(reason for _, _, reasons in _CAUSES for reason in reasons))
    return (stop_reason or "").lower() not in failures


def unfinished(stop_reason: str | None) -> HarnessError:
    """Return the error for a reply that the provider ended, or whose stream broke off (None)."""
    if stop_reason is None:
        return _error("The model's answer was cut off: its stream ended early.", FALLBACK_REMEDY)
    for problem, remedy, reasons in _CAUSES:
        if stop_reason.lower() in reasons:
            return _error(f"{problem} ({stop_reason}).", remedy)
    return _error(
        f"The model's answer was cut off by the provider ({stop_reason}).", FALLBACK_REMEDY
    )


def no_answer() -> HarnessError:
    return _error(
        "The model gave no answer: its last message has no text.",
        "End with a message that gives the result, even if it only says what was done.",
    )


def _error(reason: str, remedy: str) -> HarnessError:
    return HarnessError(reason, remedy, "--next-model")

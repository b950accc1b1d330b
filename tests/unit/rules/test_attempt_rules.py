import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrate.model.definitions import Retry, Task
from orchestrate.rules.assignment.complexity import level_of
from orchestrate.rules.attempts.escalation import failure_of
from orchestrate.rules.attempts.retry import attempts_allowed, next_attempt_at, timeout_of
from orchestrate.rules.text.results import result_json

NOW = datetime(2027, 1, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("policy", "allowed"),
    [
        ({}, 3),
        ({"attempts": 5}, 5),
        ({"max_retries": 0}, 1),
        ({"attempts": 9, "max_attempts": 7, "max_retries": 3}, 4),
    ],
)
def test_the_smallest_limit_holds(policy, allowed):
    assert attempts_allowed(Retry(**policy)) == allowed
    assert next_attempt_at(Retry(**policy), allowed, NOW, 0) is None


@pytest.mark.parametrize(
    ("policy", "attempt", "chance", "seconds"),
    [
        ({}, 1, 0, 5),
        ({}, 2, 1, 20),
        ({"jitter": "none"}, 3, 0, 40),
        ({"jitter": "none"}, 5000, 0, 300),
        ({"jitter": "full"}, 2, 0.25, 5),
        ({"jitter": "none", "backoff": "fixed", "delay": "250ms"}, 6, 0, 0.25),
        ({"jitter": "none", "backoff": "5s"}, 3, 0, 20),
        ({"jitter": "none", "max_delay": "15s"}, 3, 0, 15),
        ({"jitter": "none", "delay": "1h"}, 2, 0, 3600),
    ],
)
def test_backoff(policy, attempt, chance, seconds):
    due = next_attempt_at(Retry(attempts=10_000, **policy), attempt, NOW, chance)
    assert (due - NOW).total_seconds() == seconds


@pytest.mark.parametrize(
    ("fields", "seconds", "level"),
    [
        ({}, 4 * 3600, "ExtremHard"),
        ({"resolve_time_estimate": "unbounded"}, 4 * 3600, "ExtremHard"),
        ({"resolve_time_estimate": 30}, 70 * 60, "Low"),
        ({"resolve_time_estimate": 60, "timeout": "2m"}, 120, "Middle"),
        ({"resolve_time_estimate": 61, "complexity_level": "low"}, 101 * 60, "Hard"),
        ({"resolve_time_estimate": 1, "complexity_level": "hard"}, 41 * 60, "Hard"),
    ],
)
def test_what_follows_from_the_estimate(fields, seconds, level):
    task = Task(id="t", **fields)
    assert (timeout_of(task), level_of(task)) == (seconds, level)


SAID = {"reason": "the agent's", "prompt": "", "final": True}
DECLARED = {"reason": "the task's"}


@pytest.mark.parametrize(
    ("ending", "code", "said", "declared", "expected"),
    [
        ("exited", 0, SAID, DECLARED, ("failed", "the agent's", True)),
        ("exited", 1, None, DECLARED, ("failed", "the task's", False)),
        ("exited", 42, None, None, ("failed", "The command exited with code 42.", False)),
        ("before_run", 3, None, None, ("failed", "before_run exited with code 3.", False)),
        ("timeout", 137, None, None, ("crashed", "timeout of 2 s", False)),
        ("lost", None, None, DECLARED, ("crashed", "lost: last words", False)),
        ("oversized", 137, None, DECLARED, ("failed", "16 MiB", True)),
    ],
)
def test_whose_escalation_is_used(ending, code, said, declared, expected):
    outcome = {"ending": ending, "exit_code": code, "failure": said, "detail": "last words"}
    failure = failure_of(Task(id="t", timeout=2, escalation=declared), outcome)
    assert (failure.failure, failure.final) == (expected[0], expected[2])
    assert expected[1] in failure.escalation.reason


@pytest.mark.parametrize(
    ("output", "result"),
    [
        ("", ""),
        ("007\n", "007"),
        ("true\n", "true"),
        ("two\n\n", "two\n"),
        (' {"a": [1]}\n', {"a": [1]}),
        ("[1] and more", "[1] and more"),
        ("[NaN]", "[NaN]"),
        ("[1e999]", "[1e999]"),
        (r'["\ud800"]', ["\ufffd"]),
        ("[" * 200 + "]" * 200, "[" * 200 + "]" * 200),
        ("[" * 100_000, "[" * 100_000),
    ],
    ids=range(11),
)
def test_output_becomes_a_result(output, result):
    assert json.loads(result_json(output)) == result


@given(st.text())
def test_any_output_can_be_stored(output):
    assert isinstance(json.loads(result_json(output).encode()), str | list | dict)

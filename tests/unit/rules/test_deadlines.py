from datetime import UTC, datetime, timedelta

import pytest

from orchestrate.model.records import HumanWait, Step
from orchestrate.model.states import RunState
from orchestrate.rules.attempts.deadlines import NEVER, Overdue, overdue, step_idle_until

THEN = datetime(2030, 1, 1, tzinfo=UTC)
SOON = THEN + timedelta(minutes=1)
WAITING = {"waiters": ("token",)}


def asked(**fields):
    return {"hold": HumanWait(kind="question", text="?", since=THEN, **fields), "heard_at": THEN}


@pytest.mark.parametrize(
    ("state", "fields", "minutes", "expected"),
    [
        ("pending", {}, 5, Overdue.STALLED),
        ("queued", WAITING, 5, None),
        ("queued", {}, 5, Overdue.STALLED),  # its execution died before it joined the queue
        ("queued", WAITING | {"retry_at": SOON}, 6, Overdue.STALLED),
        ("queued", WAITING | {"expires_at": SOON}, 1, Overdue.EXPIRED),
        ("paused", {}, 5, None),
        ("awaiting_retry", {"retry_at": SOON}, 6, Overdue.STALLED),
        ("assigned", {"deadline": SOON}, 1, Overdue.NEVER_STARTED),
        ("running", {"heard_at": THEN}, 3, Overdue.SILENT),
        ("running", {"warn_at": SOON}, 1, Overdue.NEARLY_HUNG),
        ("running", {"deadline": SOON}, 1, Overdue.HUNG),
        ("awaiting_human", asked(), 5, None),
        ("awaiting_human", asked(call="c"), 3, Overdue.SILENT),
        ("awaiting_human", asked(expires_at=SOON), 1, Overdue.UNDECIDED),
        ("verifying", {"children": ("verifier",)}, 5, None),
        ("completed", {}, 5, Overdue.STALLED),  # the flow has not moved on from it
    ],
)
def test_what_a_step_is_once_its_time_has_passed(state, fields, minutes, expected):
    names = {"id": "s", "scope": "root", "task": "t", "kind": "task"}
    step = Step(**names, turn=1, state=state, created_at=THEN, updated_at=THEN, **fields)
    limit = THEN + timedelta(minutes=minutes)
    assert overdue(step, limit) is None
    assert overdue(step, limit + timedelta(seconds=1)) is expected


@pytest.mark.parametrize(
    ("state", "fields", "run_state", "alone", "in_queues"),
    [
        ("awaiting_human", asked(), "running", NEVER, NEVER),
        ("awaiting_human", asked(expires_at=SOON), "running", SOON, SOON),
        ("awaiting_human", asked(call="c"), "running", None, None),  # it keeps a container
        ("paused", {"expires_at": SOON}, "paused", SOON, SOON),
        ("paused", {}, "running", None, None),  # the resume missed it
        ("queued", WAITING, "running", None, NEVER),
        ("queued", WAITING | {"expires_at": SOON}, "running", None, SOON),
        ("queued", WAITING | {"retry_at": THEN}, "running", None, None),  # it was admitted
        ("queued", {}, "running", None, None),
        ("awaiting_retry", {"retry_at": SOON}, "running", None, SOON),
        ("running", {}, "running", None, None),
        ("running", {"kind": "group"}, "running", NEVER, NEVER),
        ("running", {"kind": "group", "joined": True}, "running", None, None),
        ("verifying", {"children": ("verifier",)}, "running", NEVER, NEVER),
        ("completed", {}, "running", None, None),
    ],
)
def test_until_when_a_step_is_idle(state, fields, run_state, alone, in_queues):
    fields = {"id": "s", "scope": "root", "task": "t", "kind": "task"} | fields
    step = Step(turn=1, state=state, created_at=THEN, updated_at=THEN, **fields)
    assert step_idle_until(step, RunState(run_state), in_queues=False) == alone
    assert step_idle_until(step, RunState(run_state), in_queues=True) == in_queues

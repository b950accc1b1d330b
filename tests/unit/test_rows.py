from datetime import UTC, datetime

from orchestrate.model.records import NULL, Spending, Step
from orchestrate.ports import Key
from orchestrate.store import rows

NOW = datetime(2030, 1, 1, tzinfo=UTC)
NEW = Step(
    id="a-1", scope="", task="a", kind="task", turn=1, state="pending",
    created_at=NOW, updated_at=NOW,
)  # fmt: skip


def stored(step):
    return rows.put(Key("p", "s"), step).row


def test_a_step_is_stored_without_its_defaults_and_read_back_whole():
    step = NEW.model_copy(update={"verdict": False, "index": 0, "waiters": ("token",)})
    assert rows.decode(Step, stored(step)) == rows.next_version(step)
    assert "epoch" not in stored(step).body


def test_the_defaults_that_stored_steps_rely_on_stay_as_they_are():
    """Changing one changes what old rows mean, so it needs a new format."""
    counts = (
        "attempts epoch spent continuations fallbacks round edition tickets boost spawned "
        "plan_version replayed_from reports refusals"
    )
    assert {name: value for name, value in rows.STEP_DEFAULTS.items() if value is not None} == {
        **dict.fromkeys(counts.split(), 0),
        **dict.fromkeys(["groups", "pools", "children", "waiters"], ()),
        **dict.fromkeys(["lent", "approved", "replan", "listed", "joined"], False),
        **dict.fromkeys(["booked", "in_line", "scout", "continues"], False),
        **dict.fromkeys(["failed_artifacts", "warnings"], ()),
        "failed_output": "",
        "context_late": False,
        "stale_after": 180,
        "spending": Spending(),
        "result": NULL,
    }

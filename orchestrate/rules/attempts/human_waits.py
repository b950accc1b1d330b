"""Create a wait for a person, and list the commands that answer it."""

from datetime import datetime, timedelta

from orchestrate.model.definitions import Approval
from orchestrate.model.records import HumanWait, WaitKind

_MAX_LEN = 8000  # the text is stored in its step's row


def new_wait(
    kind: WaitKind,
    text: str,
    now: datetime,
    approval: Approval | None = None,
    call: str | None = None,
) -> HumanWait:
    timeout = approval.timeout if approval else None
    expires_at = now + timedelta(seconds=timeout) if timeout else None
    return HumanWait(kind=kind, text=text[:_MAX_LEN], since=now, expires_at=expires_at, call=call)


def commands_for(kind: str, run: str, step: str | None) -> list[str]:
    """Return the commands with which a person can answer a wait, the likeliest first."""
    where = run + (f" --step {step}" if step else "")
    commands = {
        "attempts": [f"retry {where}", f"reject {where}"],
        "question": [f"answer {where} --text TEXT", f"reject {where}"],
        "budget": [f"resume {run} --budget-usd TOTAL", f"cancel {run}"],
        "before": [f"approve {where}", f"reject {where} --reason TEXT"],
        "action": [f"approve {where}", f"reject {where} --reason TEXT"],
    }.get(kind, [f"approve {where}", f"reject {where} --reason TEXT [--retry]"])
    if kind == "plan":
        commands += [f"plan --of {run} > plan.yaml", f"approve {where} --plan plan.yaml"]
    return [f"orchestrate {command}" for command in commands]

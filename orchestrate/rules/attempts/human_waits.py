"""A wait for a person."""

from datetime import datetime, timedelta

from orchestrate.model.definitions import Approval
from orchestrate.model.records import HumanWait, WaitKind

_LONGEST = 8000  # characters: it is stored in its step's row


def new_wait(
    kind: WaitKind,
    text: str,
    now: datetime,
    approval: Approval | None = None,
    call: str | None = None,
) -> HumanWait:
    timeout = approval.timeout if approval else None
    expires_at = now + timedelta(seconds=timeout) if timeout else None
    return HumanWait(kind=kind, text=text[:_LONGEST], since=now, expires_at=expires_at, call=call)


def commands_for(kind: str, run: str, step: str | None) -> list[str]:
    """What a person can type about a wait, the likeliest first."""
    where = run + (f" --step {step}" if step else "")
    ways = {
        "attempts": [f"retry {where}", f"reject {where}"],
        "question": [f"answer {where} --text TEXT", f"reject {where}"],
        "budget": [f"resume {run} --budget-usd TOTAL", f"cancel {run}"],
        "before": [f"approve {where}", f"reject {where} --reason TEXT"],
        "action": [f"approve {where}", f"reject {where} --reason TEXT"],
    }.get(kind, [f"approve {where}", f"reject {where} --reason TEXT [--retry]"])
    if kind == "plan":
        ways += [f"plan --of {run} > plan.yaml", f"approve {where} --plan plan.yaml"]
    return [f"orchestrate {way}" for way in ways]

"""Make the ids of runs, keys, steps and scopes."""

import hashlib
import re
import secrets
from datetime import datetime

from orchestrate.model.records import Step

_DIGITS = "0123456789abcdefghjkmnpqrstvwxyz"


def new_id(now: datetime) -> str:
    """The time to the millisecond, so that ids sort by age, and then 30 random bits."""
    number = int(now.timestamp() * 1000) << 30 | secrets.randbits(30)
    return "".join(_DIGITS[number >> shift & 31] for shift in range(70, -1, -5))


def step_id_for(scope: str, task: str, turn: int) -> str:
    """The same wherever it is worked out, so a step is created once. Safe in names and URLs."""
    digest = hashlib.sha256(f"{scope}/{task}/{turn}".encode()).hexdigest()
    return f"{re.sub('[^A-Za-z0-9_-]', '_', task[:32])}-{digest[:16]}"


def item_scope(foreach: Step, index: int) -> str:
    return f"{foreach.id}_{index}" + (f"_{foreach.edition}" if foreach.edition else "")
